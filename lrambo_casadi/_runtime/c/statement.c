/* Between the problem as the caller states it, with the inputs and outputs of nlpsol, and as it is solved. */

enum { NO_ROW = -1 };

/* Huge bounds become infinite, unless they fix a value. False if they are ill posed. */
static bool read_interval(const Solver *s, const double *lows, const double *highs, int i, double *low,
                          double *high) {
    *low = entry(lows, i);
    *high = entry(highs, i);
    if (*low == *high) return isfinite(*low);
    if (*low <= s->options.nlp_lower_bound_inf) *low = -INFINITY;
    if (*high >= s->options.nlp_upper_bound_inf) *high = INFINITY;
    return *low < *high;
}

/* The tightest limit of a variable owns its multiplier, and an equality overrules any other. */
static void tighten(Solver *s, int i, double low, double high, int row) {
    if (low != high && is_fixed(s, i)) return;
    if (low == high || low > s->lower[i]) {
        s->lower[i] = low == high ? low : smaller(low, s->upper[i]);
        s->lower_owner[i] = row;
    }
    if (low == high || high < s->upper[i]) {
        s->upper[i] = larger(high, s->lower[i]);
        s->upper_owner[i] = row;
    }
}

/* The unscaled bounds, with the simple rows among those of the variables. */
static Status read_bounds(Solver *s, const double **in) {
    const Rows *simple = &s->problem->simple;
    for (int i = 0; i < s->n; i++) {
        if (!read_interval(s, in[LBX], in[UBX], i, &s->lower[i], &s->upper[i])) return ILL_POSED;
        s->lower_owner[i] = s->upper_owner[i] = NO_ROW;
    }
    for (int row = 0, i = s->n; row < s->m; row++, i++)
        if (!read_interval(s, in[LBG], in[UBG], s->problem->general.stated[row], &s->lower[i], &s->upper[i]))
            return ILL_POSED;
    for (int row = 0; row < simple->rows; row++) {
        double low, high, offset = s->simple_offsets[row], slope = s->simple_slopes[row];
        if (!read_interval(s, in[LBG], in[UBG], simple->stated[row], &low, &high)) return ILL_POSED;
        if (!isfinite(offset) || !isfinite(slope)) return INVALID_NUMBER;
        if (slope == 0) continue;
        low = (low - offset) / slope;
        high = (high - offset) / slope;
        tighten(s, simple->column[row], smaller(low, high), larger(low, high), row);
    }
    return RUNNING;
}

/* Whether the bounds that were read break a limit, because the limits of a variable contradict each other. */
static bool limits_contradict(const Solver *s, const double **in) {
    const Rows *simple = &s->problem->simple;
    for (int row = 0; row < simple->rows; row++) {
        int i = simple->column[row], stated = simple->stated[row];
        double offset = s->simple_offsets[row], slope = s->simple_slopes[row];
        if (slope != 0 && !is_fixed(s, i)) continue;
        double term = slope == 0 ? 0 : slope * s->lower[i];
        double value = term + offset;
        double excess = larger(entry(in[LBG], stated) - value, value - entry(in[UBG], stated));
        if (excess > s->options.violation_tol + VIOLATION_ROUNDING * (fabs(term) + fabs(offset))) return true;
        if (s->lower[i] < entry(in[LBX], i) || s->upper[i] > entry(in[UBX], i)) return true;
    }
    return false;
}

static double finite_or_zero(double value) { return isfinite(value) ? value : 0; }

/* The unscaled start, and the simple rows as offsets and slopes. */
static void read_start(Solver *s, const double **in) {
    const Problem *problem = s->problem;
    const Rows *simple = &problem->simple;
    double *y = s->current.y;
    fill(s->arguments, s->n, 0);
    copy(s->arguments + s->n, in[P], problem->parameters);
    copy(s->arguments + s->n + problem->parameters, problem->constants, problem->constant_count);
    first_order(s, simple, s->simple_offsets - 1, s->simple_slopes - s->n);
    copy(s->current.values, in[X0], s->n);
    for (int i = 0; i < s->n; i++) y[i] = finite_or_zero(entry(in[LAM_X0], i));
    for (int row = 0; row < s->m; row++)
        y[s->n + row] = finite_or_zero(entry(in[LAM_G0], problem->general.stated[row]));
    for (int row = 0; row < simple->rows; row++)
        y[simple->column[row]] +=
            finite_or_zero(s->simple_slopes[row] * entry(in[LAM_G0], simple->stated[row]));
}

static double unscaled_multiplier(const Solver *s, const Point *point, int i) {
    return point->y[i] * s->scale[i] / s->objective_scale + 0.0; /* adding zero turns -0 into 0 */
}

static int stated_rows(const Problem *problem) { return problem->general.rows + problem->simple.rows; }

/* The outputs of nlpsol, none of which may be NULL here. */
static void write_answer(Solver *s, const Point *point, double **out) {
    const Rows *general = &s->problem->general, *simple = &s->problem->simple;
    move_arguments(s, point);
    copy(out[X], s->arguments, s->n);
    out[F][0] = point->f / s->objective_scale;
    for (int row = 0, i = s->n; row < s->m; row++, i++) {
        out[G][general->stated[row]] = point->values[i] / s->scale[i];
        out[LAM_G][general->stated[row]] = unscaled_multiplier(s, point, i);
    }
    for (int row = 0; row < simple->rows; row++) {
        out[G][simple->stated[row]] =
            s->simple_slopes[row] * out[X][simple->column[row]] + s->simple_offsets[row];
        out[LAM_G][simple->stated[row]] = 0;
    }
    for (int i = 0; i < s->n; i++) {
        long long row = point->y[i] > 0 ? s->upper_owner[i] : s->lower_owner[i];
        double multiplier = unscaled_multiplier(s, point, i);
        out[LAM_X][i] = row == NO_ROW ? multiplier : 0;
        if (row != NO_ROW) out[LAM_G][simple->stated[row]] = multiplier / s->simple_slopes[row] + 0.0;
    }
    fill(out[LAM_P], s->problem->parameters, s->options.calc_lam_p ? 0 : NAN);
    if (!s->options.calc_lam_p) return;
    const Rows *parts[] = {general, simple, NULL};
    for (const Rows **rows = parts; *rows; rows++) {
        s->sums[0] = 1;
        for (int row = 0; row < (*rows)->rows; row++) s->sums[1 + row] = out[LAM_G][(*rows)->stated[row]];
        subtract_parameter_gradient(s, *rows, s->sums, out[LAM_P]);
    }
}
