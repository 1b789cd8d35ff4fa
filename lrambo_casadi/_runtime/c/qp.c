/* The quadratic subproblem, with an l1 penalty on the violation of its rows.

   Its dual has bounds only: each multiplier has a sign, and that of a row is at most the penalty. The first
   passes change every role that is wrong at once, which mostly settles a warm start. Later ones move the
   multipliers only as far as those bounds allow, which cannot cycle on a convex model. */

#define BLOCK_PASSES 3
#define SPARE_PASSES 100 /* beyond two for each variable and row */
#define MARGIN 0.1       /* share of the tolerances that the subproblem may use up */
#define SHIFT_RISE 8.0   /* as in Algorithm IC of Waechter and Biegler (2006) */
#define LARGEST_SHIFT 1e20

static bool is_violated(const Solver *s, int i) {
    return s->roles[i] == VIOLATED_BELOW || s->roles[i] == VIOLATED_ABOVE;
}

static bool is_elastic(const Solver *s) {
    for (int i = s->n; i < s->size; i++)
        if (is_violated(s, i)) return true;
    return false;
}

/* The multiplier nearest to y that the role allows. */
static double allowed_multiplier(const Solver *s, int i, double y) {
    double most = i < s->n ? INFINITY : s->penalty;
    if (is_violated(s, i)) return s->roles[i] == VIOLATED_ABOVE ? most : -most;
    if (!is_active(s, i)) return 0;
    return clipped(y, s->roles[i] == AT_UPPER ? 0 : -most, s->roles[i] == AT_LOWER ? 0 : most);
}

static Role role_under(const Solver *s, int i, double multiplier) {
    if (is_fixed(s, i)) return EQUALITY;
    if (multiplier > 0 && s->upper[i] < INFINITY) return AT_UPPER;
    return multiplier < 0 && s->lower[i] > -INFINITY ? AT_LOWER : INACTIVE;
}

/* The bound that an active variable or row is at. */
static double active_bound(const Solver *s, int i) {
    return s->roles[i] == AT_UPPER ? s->upper[i] : s->lower[i];
}

/* A variable without a multiplier is active if the gradient pushes it against a bound that it is at. */
static void first_working_set(Solver *s) {
    const Point *point = &s->current;
    for (int i = 0; i < s->size; i++) {
        double y = point->y[i];
        if (i < s->n && y == 0 && slack_of(s, i, point->values[i], -point->gradient[i]) == 0)
            y = -point->gradient[i];
        s->roles[i] = role_under(s, i, y);
        s->multipliers[i] = y;
    }
}

static double raised_shift(Solver *s, double shift) {
    s->last_shift = shift > 0 ? SHIFT_RISE * shift : larger(FIRST_SHIFT, SHIFT_MEMORY * s->last_shift);
    return s->last_shift;
}

/* The share of the way to its candidate at which a multiplier meets its bound; infinite if it meets none. */
static double blocking_share(const Solver *s, int i) {
    double y = s->multipliers[i], candidate = s->candidates[i], limit = allowed_multiplier(s, i, candidate);
    return fabs(candidate - limit) > MARGIN * s->options.tol ? (limit - y) / (candidate - y) : INFINITY;
}

/* The role that the end of the step asks of a variable or row outside the working set. */
static Role role_at_step(const Solver *s, int i) {
    double value = s->current.values[i] + s->step[i];
    double margin = MARGIN * smaller(s->options.tol, s->options.violation_tol * s->scale[i]);
    if (s->roles[i] == VIOLATED_ABOVE)
        return value < s->upper[i] - margin ? role_under(s, i, 1) : VIOLATED_ABOVE;
    if (s->roles[i] == VIOLATED_BELOW)
        return value > s->lower[i] + margin ? role_under(s, i, -1) : VIOLATED_BELOW;
    return value > s->upper[i] + margin ? AT_UPPER : value < s->lower[i] - margin ? AT_LOWER : INACTIVE;
}

/* Moves the multipliers towards the candidates. Returns whether a role has changed. */
static bool change_roles(Solver *s, bool as_block) {
    double share = 1;
    bool changed = false;
    /* Such multipliers come from rows that contradict each other, and only the ratio test tells which. */
    if (largest(s->candidates + s->n, s->m) > s->penalty) as_block = false;
    for (int i = 0; i < s->size && !as_block; i++) share = smaller(share, blocking_share(s, i));
    for (int i = 0; i < s->size; i++) {
        Role role = (Role)s->roles[i];
        if (is_active(s, i) && blocking_share(s, i) <= share) {
            double limit = allowed_multiplier(s, i, s->candidates[i]);
            role = limit > 0 ? VIOLATED_ABOVE : limit < 0 ? VIOLATED_BELOW : INACTIVE;
        } else if (!is_active(s, i) && share == 1) {
            role = role_at_step(s, i);
        }
        changed = changed || role != s->roles[i];
        s->roles[i] = role;
        s->multipliers[i] =
            allowed_multiplier(s, i, s->multipliers[i] + share * (s->candidates[i] - s->multipliers[i]));
    }
    return changed;
}

/* Leaves the step, the multipliers and the roles. H is shifted by at least so much. */
static Status solve_subproblem(Solver *s, double shift) {
    const Point *point = &s->current;
    for (int i = 0; i < s->size; i++) s->multipliers[i] = allowed_multiplier(s, i, s->multipliers[i]);
    for (int pass = 0; pass < SPARE_PASSES + 2 * s->size;) {
        Status status = time_status(s);
        if (status != RUNNING) return status;
        if (!factorise(s, shift)) {
            shift = raised_shift(s, shift);
            if (shift > LARGEST_SHIFT) return STALLED;
            continue;
        }
        for (int i = 0; i < s->size; i++)
            s->targets[i] = is_active(s, i) ? active_bound(s, i) - point->values[i] : 0;
        copy(s->candidates, s->multipliers, s->size);
        solve_kkt(s, point->derivatives, MARGIN * s->options.tol);
        if (!all_finite(s->step, s->size) || !all_finite(s->candidates, s->size)) return STALLED;
        if (!change_roles(s, pass++ < BLOCK_PASSES)) return RUNNING;
    }
    return STALLED;
}
