/* The KKT system of a working set, by an LDL' factorisation without pivoting.

       [ H + shift + r    J' ] [ d ]     [ -grad f ]
       [ J               -r  ] [ y ]  =  [ targets ]

   The regularisation r lets any order of elimination serve, and refinement takes its error out again.
   Active variables and inactive rows are masked, so that one pattern holds every working set. */

#define REGULARISATION 1e-9
#define MOST_SOLVES 4 /* with the factor, for one system */

static bool is_active(const Solver *s, int i) {
    return s->roles[i] == AT_LOWER || s->roles[i] == AT_UPPER || s->roles[i] == EQUALITY;
}

static bool is_masked(const Solver *s, int i) { return (i < s->n) == is_active(s, i); }

/* Row k of L from the rows above it (Davis, Algorithm 849). Returns the pivot, and leaves `scratch` zero. */
static double factor_row(Solver *s, int k) {
    const Elimination *pattern = &s->problem->elimination;
    Factor *factor = &s->factor;
    double *restrict row = s->scratch, *restrict entries = factor->entries;
    bool is_variable = pattern->order[k] < s->n;
    if (factor->masked[k]) {
        for (int e = pattern->row_start[k]; e < pattern->row_start[k + 1]; e++)
            entries[pattern->row_place[e]] = 0;
        return is_variable ? 1 : -1;
    }
    for (int e = pattern->matrix_start[k]; e < pattern->matrix_start[k + 1]; e++)
        if (!factor->masked[pattern->matrix_column[e]])
            row[pattern->matrix_column[e]] = s->hessian[pattern->matrix_source[e]];
    double pivot = row[k] + (is_variable ? factor->shift + REGULARISATION : -REGULARISATION);
    row[k] = 0;
    for (int e = pattern->row_start[k]; e < pattern->row_start[k + 1]; e++) {
        int j = pattern->row_column[e], place = pattern->row_place[e];
        double value = row[j];
        row[j] = 0;
        if (value != 0)
            for (int above = pattern->column_start[j]; above < place; above++)
                row[pattern->column_row[above]] -= entries[above] * value;
        entries[place] = value * factor->inverse_pivots[j];
        pivot -= value * entries[place];
    }
    return pivot;
}

/* True if the inertia is right, so that the shifted H is positive definite along the working set.
   A change of that set reaches only the rows above it in the elimination tree, and the others are kept. */
static bool factorise(Solver *s, double shift) {
    const Elimination *pattern = &s->problem->elimination;
    Factor *factor = &s->factor;
    bool is_all_stale = !factor->is_current || shift != factor->shift;
    int negative = 0;
    factor->shift = shift;
    factor->is_current = false;
    fill(s->scratch, s->size, 0);
    for (int k = 0; k < s->size; k++) factor->stale[k] = is_all_stale;
    for (int k = 0; k < s->size; k++) {
        bool masked = is_masked(s, pattern->order[k]);
        if (factor->stale[k] || masked != factor->masked[k]) {
            factor->masked[k] = masked;
            double pivot = factor_row(s, k);
            if (pivot == 0 || !isfinite(pivot)) return false;
            factor->inverse_pivots[k] = 1 / pivot;
            if (pattern->column_start[k] < pattern->column_start[k + 1])
                factor->stale[pattern->column_row[pattern->column_start[k]]] = true;
        }
        negative += factor->inverse_pivots[k] < 0;
    }
    factor->is_current = true;
    return negative == s->m;
}

/* Solves with the factor, in place and in the order of elimination. */
static void substitute(const Solver *s, double *restrict v) {
    const int *start = s->problem->elimination.column_start, *row = s->problem->elimination.column_row;
    const double *entries = s->factor.entries;
    for (int k = 0; k < s->size; k++) {
        double value = v[k];
        if (value != 0)
            for (int e = start[k]; e < start[k + 1]; e++) v[row[e]] -= entries[e] * value;
    }
    for (int k = s->size - 1; k >= 0; k--) {
        double value = v[k] * s->factor.inverse_pivots[k];
        for (int e = start[k]; e < start[k + 1]; e++) value -= entries[e] * v[row[e]];
        v[k] = value;
    }
}

/* residual = (gradient + (H + shift) d + J'y, J d), for the step and the candidates. */
static void multiply(Solver *s, const double *gradient) {
    const Problem *problem = s->problem;
    const int *start = problem->general.row_start, *column = problem->general.column;
    const double *d = s->step;
    double *restrict residual = s->residual;
    for (int i = 0; i < s->n; i++) residual[i] = gradient[i] + s->factor.shift * d[i];
    for (int e = 0; e < problem->hessian_entries; e++) {
        int i = problem->hessian_row[e], j = problem->hessian_column[e];
        residual[i] += s->hessian[e] * d[j];
        if (i != j) residual[j] += s->hessian[e] * d[i];
    }
    for (int row = 0; row < s->m; row++) {
        double y = s->candidates[s->n + row], change = 0;
        for (int e = start[row]; e < start[row + 1]; e++) {
            residual[column[e]] += s->jacobian[e] * y;
            change += s->jacobian[e] * d[column[e]];
        }
        residual[s->n + row] = change;
    }
}

/* Puts the error of the residual into `scratch`, in the order of elimination. Returns its size. */
static double gather_error(Solver *s) {
    for (int k = 0; k < s->size; k++) {
        int i = s->problem->elimination.order[k];
        s->scratch[k] = s->factor.masked[k] ? 0 : (i < s->n ? 0 : s->targets[i]) - s->residual[i];
    }
    return largest(s->scratch, s->size);
}

/* Corrects the step and the candidates for that error. */
static void correct(Solver *s) {
    const int *order = s->problem->elimination.order;
    substitute(s, s->scratch);
    for (int k = 0; k < s->size; k++) (order[k] < s->n ? s->step : s->candidates)[order[k]] += s->scratch[k];
}

/* The step that changes the working set by the targets, and its multipliers, from the given candidates on. */
static void solve_kkt(Solver *s, const double *gradient, double accuracy) {
    for (int i = 0; i < s->n; i++) s->step[i] = is_active(s, i) ? s->targets[i] : 0;
    for (int solves = 0;; solves++) {
        multiply(s, gradient);
        if ((gather_error(s) <= accuracy && solves > 0) || solves == MOST_SOLVES) break;
        correct(s);
    }
    for (int i = 0; i < s->n; i++) s->candidates[i] = is_active(s, i) ? -s->residual[i] : 0;
    copy(s->step + s->n, s->residual + s->n, s->m);
}
