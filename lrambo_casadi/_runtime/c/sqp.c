/* Line search SQP on the l1 merit function: Algorithm 18.3 of Nocedal and Wright, with their
   second-order correction (section 15.6).

   It ends at the first difficulty, for the solver in Python to go on. Where it is `alone`, it takes the
   steps of the elastic subproblem too, and raises the penalty until the rows hold or cannot. */

#define ARMIJO 1e-4
#define BACKTRACK 0.5
#define SHORTEST_STEP 0.02   /* share of the first trial; below it, H is shifted instead */
#define ERROR_FALL 0.5       /* a point that lowers the least KKT error so far by this factor is taken too */
#define WEIGHT_MARGIN 1.1    /* of the merit function's weight over the multipliers */
#define PENALTY_RISE 100.0
#define LEAST_PROGRESS 1e-4  /* share of the violation, below which an elastic step counts as none */
#define MOST_REFUTATIONS 2   /* steps from points that lack only the certificate */

/* What a search passes on to the next. */
typedef struct {
    double weight; /* of the violation in the merit function */
    double least_error, alpha;
} Search;

static double linearised_violation(const Solver *s) {
    double total = 0;
    for (int i = s->n; i < s->size; i++)
        if (is_violated(s, i)) total += violation_of(s, i, s->current.values[i] + s->step[i]);
    return total;
}

static double step_limit(const Solver *s) {
    double size = 0;
    for (int i = 0; i < s->n; i++) size = larger(size, fabs(s->current.values[i] - s->origin[i]));
    return STEP_LIMIT * (1 + size);
}

/* The term in alpha^2 that corrects the step from a trial point back to the active rows.
   False if it is longer than the step. */
static bool find_second_order_correction(Solver *s, double alpha) {
    const int *order = s->problem->elimination.order;
    for (int i = s->n; i < s->size; i++)
        s->targets[i] = (s->current.values[i] + alpha * s->step[i] - s->trial.values[i]) / (alpha * alpha);
    fill(s->residual, s->size, 0);
    gather_error(s);
    substitute(s, s->scratch);
    for (int k = 0; k < s->size; k++) s->residual[order[k]] = s->scratch[k];
    return all_finite(s->residual, s->n) && alpha * largest(s->residual, s->n) <= largest(s->step, s->n);
}

/* False unless the model is finite there. A full step ends exactly on the active bounds. */
static bool try_step(Solver *s, double alpha, const double *correction) {
    const Point *from = &s->current;
    Point *trial = &s->trial;
    for (int i = 0; i < s->n; i++) {
        double x = from->values[i] + alpha * (s->step[i] + alpha * entry(correction, i));
        bool on_bound = alpha == 1 && is_active(s, i);
        trial->values[i] = on_bound ? active_bound(s, i) : clipped(x, s->lower[i], s->upper[i]);
    }
    for (int i = 0; i < s->size; i++) trial->y[i] = (1 - alpha) * from->y[i] + alpha * s->multipliers[i];
    if (!evaluate(s, trial)) return false;
    measure(s, trial);
    return true;
}

/* RUNNING if the trial point is the next iterate. */
static Status line_search(Solver *s, Search *search) {
    const Point *from = &s->current, *trial = &s->trial;
    double gain = from->total_violation - linearised_violation(s), slope = 0;
    double needed = WEIGHT_MARGIN * largest(s->multipliers + s->n, s->m);
    bool elastic = is_elastic(s);
    for (int i = 0; i < s->n; i++) slope += from->derivatives[i] * s->step[i];
    if (gain > s->options.tol) needed = larger(needed, WEIGHT_MARGIN * slope / gain);
    search->weight = elastic ? s->penalty : larger(needed, (search->weight + needed) / 2); /* Powell's rule */
    slope = smaller(0, slope - search->weight * gain);

    double merit = from->f + search->weight * from->total_violation, length = largest(s->step, s->n);
    double first = length > step_limit(s) ? step_limit(s) / length : 1;
    const double *correction = NULL;
    for (search->alpha = first; search->alpha >= SHORTEST_STEP * first;) {
        Status status = time_status(s);
        if (status != RUNNING) return status;
        bool is_finite = try_step(s, search->alpha, correction);
        /* Near a solution the merit function refuses good steps: the Maratos effect. */
        if (is_finite && !elastic && trial->error < ERROR_FALL * search->least_error) return RUNNING;
        double allowed = merit + ARMIJO * search->alpha * slope + MERIT_NOISE * fabs(merit);
        if (is_finite && trial->f + search->weight * trial->total_violation <= allowed) return RUNNING;
        if (is_finite && !correction && s->m > 0 && find_second_order_correction(s, search->alpha))
            correction = s->residual;
        else
            search->alpha *= BACKTRACK;
    }
    return STALLED;
}

/* The subproblem, under a penalty with which its step lowers the violation. */
static Status solve_steered(Solver *s, double shift) {
    for (;;) {
        Status status = solve_subproblem(s, shift);
        if (status != RUNNING || !is_elastic(s)) return status;
        if (!s->options.alone) return STALLED;
        double violation = s->current.total_violation;
        if (linearised_violation(s) <= (1 - LEAST_PROGRESS) * violation) return RUNNING;
        if (s->penalty >= MAX_PENALTY) return s->current.primal > s->options.tol ? INFEASIBLE : STALLED;
        /* That is to lower the objective's weight, so the multipliers and their curvature rise too. */
        s->penalty *= PENALTY_RISE;
        for (int i = 0; i < s->size; i++) s->current.y[i] = s->multipliers[i] *= PENALTY_RISE;
        measure(s, &s->current);
        if (!evaluate_hessian(s, &s->current)) return STALLED;
    }
}

/* RUNNING if the current point has become the next iterate. */
static Status take_step(Solver *s, Search *search) {
    double shift = 0;
    if (!evaluate_hessian(s, &s->current)) return STALLED;
    for (int attempt = 0; attempt < MAX_REGULARISATIONS; attempt++) {
        Status status = solve_steered(s, shift);
        if (status != RUNNING) return status;
        status = line_search(s, search);
        if (status == RUNNING) {
            Point left = s->current;
            s->current = s->trial;
            s->trial = left;
        }
        if (status != STALLED) return status;
        double curvature = largest(s->hessian, s->problem->hessian_entries);
        shift = raised_shift(s, larger(s->factor.shift, FIRST_SHIFT * larger(curvature, 1)));
    }
    return STALLED;
}

/* The best point is feasible with the least objective, or else the least infeasible. */
static bool is_best(const Solver *s, const Point *point) {
    const Point *best = &s->best, *closer = point->error <= best->error ? point : best;
    double ours = point->unscaled_violation, theirs = best->unscaled_violation, gain = best->f - point->f;
    if (larger(ours, theirs) > larger(s->options.violation_tol, ACCEPTABLE_VIOLATION))
        return ours < theirs || (ours == theirs && gain >= 0);
    /* A gain by violating is none, and where none is left, optimality decides. */
    double by_violation = 0;
    for (int i = s->n; i < s->size; i++)
        by_violation += fabs(closer->y[i]) *
                  (violation_of(s, i, point->values[i]) + violation_of(s, i, best->values[i]));
    if (closer->error > ACCEPTABLE_ERROR) by_violation = 0; /* multipliers price it only near a KKT point */
    return fabs(gain) <= GAIN_MARGIN * by_violation + VALUE_ERROR * fabs(best->f) ? closer == point : gain > 0;
}

static void record(Solver *s, int number, double alpha) {
    const Point *point = &s->current;
    Iteration row = {point->f / s->objective_scale, point->unscaled_violation, 0, 0, alpha, alpha, 0, 0};
    s->report.iterations = number;
    if (number == 0 || is_best(s, point)) copy_point(s, &s->best, point);
    if (!s->iterations) return;
    for (int i = 0; i < s->n; i++) {
        double descent = -point->gradient[i], room = slack_of(s, i, point->values[i], descent) / s->scale[i];
        row.inf_du = larger(row.inf_du, smaller(fabs(descent * s->scale[i] / s->objective_scale), room));
    }
    if (number > 0) {
        row.d_norm = largest(s->step, s->n);
        row.regularization_size = s->factor.shift;
    }
    memcpy(s->iterations + (size_t)number * (sizeof row / sizeof(double)), &row, sizeof row);
}

static bool diverges(const Solver *s) {
    for (int i = 0; i < s->n; i++)
        if (fabs(s->current.values[i]) > s->options.diverging_iterates_tol * s->scale[i]) return true;
    return false;
}

/* From the first iterate on. The answer is the current point after a success, and otherwise the best. */
static Status iterate(Solver *s) {
    Search search = {0, INFINITY, 0};
    int refutations = 0;
    s->penalty = larger(FIRST_PENALTY, WEIGHT_MARGIN * largest(s->current.y + s->n, s->m));
    first_working_set(s);
    for (int number = 0;; number++) {
        record(s, number, search.alpha);
        search.least_error = smaller(search.least_error, s->current.error);
        Status claimed = claim(s);
        if (claimed == SOLVED || (claimed == ACCEPTABLE && refutations++ == MOST_REFUTATIONS)) return claimed;
        if (diverges(s)) return DIVERGING;
        if (number >= s->options.max_iter) return ITERATION_LIMIT;
        if (number >= s->options.patience) return STALLED;
        Status status = take_step(s, &search);
        if (status != RUNNING) return status == STALLED && claimed == ACCEPTABLE ? ACCEPTABLE : status;
    }
}
