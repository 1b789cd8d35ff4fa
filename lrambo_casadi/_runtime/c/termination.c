/* The claim of success: `Termination.solved`, and then the certificate of `StepTest`.

   Where those allow for noise that has to be measured, this does not, so it claims no more than they do. */

typedef struct {
    double scaled_error, error, dual, complementarity, gap;
} Residuals;

/* How far a variable or row must move to matter. */
static double size_of(const Solver *s, const Point *point, int i) {
    double size = larger(smaller(s->scale[i], 1), fabs(point->values[i] - (i < s->n ? s->origin[i] : 0)));
    return is_fixed(s, i) ? size : smaller(size, s->upper[i] - s->lower[i]);
}

static bool is_off_bound(const Solver *s, const Point *point, int i, double multiplier) {
    return !is_fixed(s, i) &&
           slack_of(s, i, point->values[i], multiplier) > ACTIVE_SLACK * size_of(s, point, i);
}

/* Inactive rows lose their multipliers, and a bound takes up the gradient if that lessens the error. */
static void settle_multipliers(const Solver *s, Point *point) {
    bool changed = false;
    for (int i = s->n; i < s->size; i++) {
        if (point->y[i] == 0 || !is_off_bound(s, point, i, point->y[i])) continue;
        point->y[i] = 0;
        changed = true;
    }
    if (changed) measure(s, point);
    for (int i = 0; i < s->n; i++) {
        double y = -point->gradient[i], slack = slack_of(s, i, point->values[i], y);
        bool is_negligible = !is_fixed(s, i) && slack > fabs(y) && fabs(y) <= s->options.tol;
        point->y[i] = is_negligible || is_off_bound(s, point, i, y) ? 0 : y;
    }
}

static double objective_unit(const Solver *s) {
    return s->objective_scale / s->options.objective_unit * s->options.objective_size;
}

/* What the gradient by a variable is compared with: its terms, and a floor in the user's units. */
static double force_on(const Solver *s, const Point *point, int i) {
    double unit = objective_unit(s), df = point->derivatives[i];
    double least = smaller(unit / s->scale[i],
                           larger(unit, OBJECTIVE_SHARE * fabs(point->f)) / larger(1, size_of(s, point, i)));
    return larger(least, larger(fabs(df), fabs(point->gradient[i] - df)));
}

/* For a point with settled multipliers. */
static Residuals examine(const Solver *s, const Point *point) {
    Residuals residuals = {0, 0, 0, 0, 0};
    double total = 0, row_force = objective_unit(s);
    for (int i = 0; i < s->n; i++)
        row_force = larger(row_force, fabs(point->derivatives[i]) * smaller(s->scale[i], 1));
    for (int i = 0; i < s->size; i++) {
        double y = point->y[i], stationarity = i < s->n ? fabs(point->gradient[i] + y) : 0;
        double product = y == 0 || is_fixed(s, i) ? 0 : fabs(y) * slack_of(s, i, point->values[i], y);
        double relative = product / size_of(s, point, i);
        double error = i < s->n ? larger(stationarity, relative) / force_on(s, point, i)
                                : relative * smaller(s->scale[i], 1) / row_force;
        residuals.scaled_error = larger(residuals.scaled_error, larger(stationarity, product));
        residuals.error = larger(residuals.error, error);
        residuals.dual = larger(residuals.dual, stationarity * s->scale[i] / fabs(s->objective_scale));
        residuals.complementarity = larger(residuals.complementarity, product / fabs(s->objective_scale));
        residuals.gap += product;
        total += fabs(y);
    }
    residuals.scaled_error /= larger(1, total / (s->size * LARGE_MULTIPLIER));
    if (!all_finite(point->gradient, s->n)) residuals.error = INFINITY;
    return residuals;
}

static bool is_nearly_solved(const Solver *s, const Point *point) {
    double tol = s->options.tol;
    double size = larger(largest(point->y + s->n, s->m), largest(point->gradient, s->n));
    return point->primal <= tol && point->dual <= tol * larger(1, size / LARGE_MULTIPLIER);
}

/* Whether rounding explains what each row has beyond its unscaled tolerance. */
static bool rows_hold(const Solver *s, const Point *point) {
    const Rows *rows = &s->problem->general;
    for (int row = 0, i = s->n; row < s->m; row++, i++) {
        double excess = violation_of(s, i, point->values[i]) - s->options.violation_tol * s->scale[i];
        if (excess <= 0) continue;
        double term = fabs(point->values[i]);
        for (int e = rows->row_start[row]; e < rows->row_start[row + 1]; e++)
            term = larger(term, fabs(point->derivatives[s->n + e] * point->values[rows->column[e]]));
        if (excess > ROUNDING * term || point->unscaled_violation > NEAR) return false;
    }
    return true;
}

/* Noise makes dependent rows look independent, and huge multipliers then balance any gradient. */
static bool is_gradient_repeatable(Solver *s, const Point *point, Point *nearby) {
    if (largest(point->y + s->n, s->m) <= CANCELLING) return true;
    for (int i = 0; i < s->n; i++)
        nearby->values[i] = clipped(point->values[i] * (1 + EPSILON), s->lower[i], s->upper[i]);
    copy(nearby->y, point->y, s->size);
    if (!evaluate(s, nearby)) return false;
    measure(s, nearby);
    for (int i = 0; i < s->n; i++) {
        double doubt = fabs(nearby->gradient[i] - point->gradient[i]) / force_on(s, point, i);
        if (point->y[i] == 0 && !is_fixed(s, i) && doubt > UNSCALED_FACTOR * s->options.tol) return false;
    }
    return true;
}

/* Whether the step is small, beside the way that each variable and the objective have come. */
static bool is_step_small(const Solver *s, const Point *point, double gap) {
    double tol = s->options.tol, f = fabs(point->f);
    double decrease = larger(fabs(s->first_objective - point->f), 1);
    double negligible = DECREASE_SHARE * tol * smaller(f, decrease) + VALUE_ROUNDING * f;
    double worst = 0, promise = 0;
    negligible += tol * tol * tol * decrease + smaller(gap, tol * decrease) + TINY;
    for (int i = 0; i < s->n; i++) {
        double value = fabs(point->values[i]), travel = larger(fabs(point->values[i] - s->start[i]), 1);
        double way = larger(travel, UNSCALED_FACTOR * smaller(value, travel));
        double ratio = fabs(s->step[i]) / (tol * way + VALUE_ROUNDING * value + TINY);
        worst = larger(worst, ratio);
        if (ratio > SAFE) promise += fabs(point->gradient[i] * s->step[i]);
    }
    return all_finite(s->step, s->n) && (worst <= 1 || (promise > 0 && promise <= negligible));
}

/* Whether the equalities are as many as the variables that can move. */
static bool is_square(const Solver *s) {
    int movable = 0, equalities = 0;
    for (int i = 0; i < s->n; i++) movable += !is_fixed(s, i);
    for (int i = s->n; i < s->size; i++) equalities += is_fixed(s, i);
    return movable > 0 && movable == equalities;
}

/* Newton's step among those that keep the active set; for a square system, its correction. The Hessian of
   the point before is near enough. It leaves that active set as the working set. */
static bool is_certified(Solver *s, const Point *point, double gap) {
    bool corrects = is_square(s);
    for (int i = 0; i < s->size; i++) {
        s->roles[i] = role_under(s, i, point->y[i]);
        s->multipliers[i] = point->y[i];
        s->targets[i] = corrects && i >= s->n && is_active(s, i) ? active_bound(s, i) - point->values[i] : 0;
    }
    if (!s->factor.is_current && !evaluate_hessian(s, point)) return false;
    if (!factorise(s, 0)) return false;
    fill(s->step, s->size, 0);
    copy(s->residual, point->gradient, s->n);
    fill(s->residual + s->n, s->m, 0);
    gather_error(s);
    correct(s);
    return is_step_small(s, point, gap);
}

/* SOLVED, or ACCEPTABLE for a point that lacks only the certificate, or else RUNNING. */
static Status claim(Solver *s) {
    const Options *options = &s->options;
    Point *point = &s->current;
    if (!is_nearly_solved(s, point) || !rows_hold(s, point)) return RUNNING;
    settle_multipliers(s, point);
    Residuals residuals = examine(s, point);
    if (!(residuals.scaled_error <= options->tol && residuals.error <= UNSCALED_FACTOR * options->tol &&
          residuals.dual <= options->dual_inf_tol && residuals.complementarity <= options->compl_inf_tol))
        return RUNNING;
    if (!is_gradient_repeatable(s, point, &s->trial)) return RUNNING;
    s->report.error = residuals.error;
    return is_certified(s, point, residuals.gap) ? SOLVED : ACCEPTABLE;
}

/* Whether bounds that are wider by `bound_relax_factor` would change the objective noticeably. */
static bool widening_matters(const Solver *s, const Point *point) {
    double gain = 0;
    for (int i = 0; i < s->size && s->options.bound_relax_factor > 0; i++) {
        double width = s->options.bound_relax_factor * larger(1, fabs(point->values[i] / s->scale[i]));
        if (!is_fixed(s, i))
            gain += fabs(unscaled_multiplier(s, point, i)) * smaller(width, s->options.widest_relaxation);
    }
    return gain > NOTICEABLE;
}
