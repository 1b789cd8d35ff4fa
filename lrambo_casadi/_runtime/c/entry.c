/* One solve under CasADi's calling convention. All its memory is the caller's `iw` and `w`.

   The inputs are those of nlpsol, and the settings: Options, the scales of x, and its origin.
   The outputs are those of nlpsol, the status, a Report with its Iterations, and the first six end to end. */

enum { OPTION_COUNT = sizeof(Options) / sizeof(double), REPORT_COUNT = sizeof(Report) / sizeof(double) };

static double *take_numbers(Solver *s, int count) {
    s->w += count;
    return s->w - count;
}

static long long *take_integers(Solver *s, int count) {
    s->iw += count;
    return s->iw - count;
}

static void lay_out_point(Solver *s, Point *point) {
    point->values = take_numbers(s, point_length(s));
    point->y = point->values + s->size;
    point->gradient = point->y + s->size;
    point->derivatives = point->gradient + s->n;
}

/* `work_sizes` in Python adds up the same lengths. The kernels get what is left. */
static void lay_out(Solver *s) {
    const Problem *problem = s->problem;
    int n = s->n, size = s->size, simple = problem->simple.rows;
    s->arguments = take_numbers(s, n + problem->parameters + problem->constant_count);
    s->gathered = take_numbers(s, problem->widest);
    s->weights = take_numbers(s, problem->widest);
    s->results = take_numbers(s, problem->widest);
    s->sums = take_numbers(s, 1 + stated_rows(problem));
    s->simple_offsets = take_numbers(s, 1 + simple) + 1; /* behind the places of an objective */
    s->simple_slopes = take_numbers(s, n + simple) + n;
    s->lower = take_numbers(s, size);
    s->upper = take_numbers(s, size);
    s->scale = take_numbers(s, size);
    s->origin = take_numbers(s, n);
    s->start = take_numbers(s, n);
    lay_out_point(s, &s->current);
    lay_out_point(s, &s->trial);
    lay_out_point(s, &s->best);
    s->hessian = take_numbers(s, problem->hessian_entries);
    s->jacobian = take_numbers(s, entry_count(&problem->general));
    s->factor.entries = take_numbers(s, problem->elimination.column_start[size]);
    s->factor.inverse_pivots = take_numbers(s, size);
    s->step = take_numbers(s, size);
    s->multipliers = take_numbers(s, size);
    s->candidates = take_numbers(s, size);
    s->targets = take_numbers(s, size);
    s->residual = take_numbers(s, size);
    s->scratch = take_numbers(s, size);
    s->lower_owner = take_integers(s, n);
    s->upper_owner = take_integers(s, n);
    s->roles = take_integers(s, size);
    s->factor.masked = take_integers(s, size);
    s->factor.stale = take_integers(s, size);
}

/* `answer` becomes the point to return, if there is one. */
static Status run(Solver *s, const double **in, Point **answer) {
    const Options *options = &s->options;
    read_start(s, in);
    Status status = read_bounds(s, in);
    if (status != RUNNING) return status;
    bool is_warm = largest(s->current.y, s->size) > 0, contradictory = limits_contradict(s, in);
    if (!is_warm && !options->takes_cold_starts) return DECLINED;
    if (is_square(s) && !options->takes_square_systems) return DECLINED;
    if (contradictory && !options->alone) return DECLINED;
    if (!scale_start(s)) return INVALID_NUMBER;
    status = iterate(s);
    bool success = status == SOLVED || status == ACCEPTABLE;
    *answer = success ? &s->current : &s->best;
    if (status != SOLVED) {
        settle_multipliers(s, *answer);
        s->report.error = examine(s, *answer).error;
    }
    s->report.violation = (*answer)->unscaled_violation;
    if (success && contradictory) return INFEASIBLE;
    return status == SOLVED && widening_matters(s, *answer) ? TO_BE_WIDENED : status;
}

/* Without clocks there are no time limits. Without a point, the answer is the start, with NaN for f and g. */
static Report solve(const Problem *problem, double (*wall_clock)(void), double (*processor_clock)(void),
                    const double **arg, double **res, long long *iw, double *w) {
    int n = problem->n, m = problem->general.rows, rows = stated_rows(problem), length = 0;
    const int lengths[] = {n, 1, rows, n, rows, problem->parameters};
    Solver solver = {.problem = problem, .n = n, .m = m, .size = n + m, .objective_scale = 1};
    Solver *s = &solver;
    memcpy(&s->options, arg[SETTINGS], sizeof s->options);
    s->wall_clock = wall_clock;
    s->processor_clock = processor_clock;
    s->wall_start = wall_clock ? wall_clock() : 0;
    s->processor_start = processor_clock ? processor_clock() : 0;
    s->arg = arg + INPUT_COUNT;
    s->res = res + OUTPUT_COUNT;
    s->iw = iw;
    s->w = w;
    s->iterations = res[REPORT] ? res[REPORT] + REPORT_COUNT : NULL;
    double *out[STATUS];
    for (int k = 0; k < STATUS; length += lengths[k++]) out[k] = take_numbers(s, lengths[k]);
    lay_out(s);
    copy(s->scale, arg[SETTINGS] + OPTION_COUNT, n);
    fill(s->scale + n, m, 1);
    copy(s->origin, arg[SETTINGS] + OPTION_COUNT + n, n);

    Point *answer = NULL;
    s->report.status = run(s, arg, &answer);
    if (answer) {
        write_answer(s, answer, out);
    } else {
        fill(out[X], length, NAN);
        copy(out[X], arg[X0], n);
        copy(out[LAM_X], arg[LAM_X0], n);
        copy(out[LAM_G], arg[LAM_G0], rows);
    }
    s->report.wall_seconds = wall_time(s);
    s->report.processor_seconds = processor_clock ? processor_clock() - s->processor_start : 0;
    for (int k = 0; k < STATUS; k++) copy(res[k], out[k], lengths[k]);
    copy(res[STATUS], &s->report.status, 1);
    copy(res[ANSWER], out[X], length);
    if (res[REPORT]) memcpy(res[REPORT], &s->report, sizeof s->report);
    return s->report;
}
