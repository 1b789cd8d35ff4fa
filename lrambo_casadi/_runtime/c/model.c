/* The model and its derivatives, as sums over the calls of its elements. */

/* One call. `row_weights` are those of (f, c), if the kernel takes any. False if it fails. */
static bool call_kernel(Solver *s, const Element *element, Kernel kernel, int call,
                        const double *row_weights) {
    const int *sources = element->sources + call * element->arguments;
    const int *rows = element->rows + call * element->outputs;
    for (int k = 0; k < element->arguments; k++) s->gathered[k] = s->arguments[sources[k]];
    s->arg[0] = s->gathered;
    s->res[0] = s->results;
    if (row_weights) {
        for (int k = 0; k < element->outputs; k++) s->weights[k] = row_weights[rows[k]];
        s->arg[1] = s->weights;
    }
    return kernel(s->arg, s->res, s->iw, s->w, 0) == 0;
}

static void scatter(double *sums, const int *places, const double *terms, int count) {
    for (int k = 0; k < count; k++) sums[places[k]] += terms[k];
}

/* (f, c) and (grad f, J) at the arguments, unscaled. */
static void first_order(Solver *s, const Rows *rows, double *values, double *derivatives) {
    fill(values, 1 + rows->rows, 0);
    fill(derivatives, s->n + entry_count(rows), 0);
    for (int e = 0; e < rows->element_count; e++) {
        const Element *element = &rows->elements[e];
        int outputs = element->outputs, entries = element->first_entries;
        for (int call = 0; call < element->calls; call++) {
            if (!call_kernel(s, element, element->first, call, NULL))
                fill(s->results, outputs + entries, NAN);
            scatter(values, element->rows + call * outputs, s->results, outputs);
            scatter(derivatives, element->first_places + call * entries, s->results + outputs, entries);
        }
    }
}

/* Subtracts the gradient of the weighted (f, c) by the parameters. */
static void subtract_parameter_gradient(Solver *s, const Rows *rows, const double *weights, double *lam_p) {
    for (int e = 0; e < rows->element_count; e++) {
        const Element *element = &rows->elements[e];
        for (int call = 0; element->parametric && call < element->calls; call++) {
            const int *sources = element->sources + call * element->arguments + element->variables;
            bool succeeded = call_kernel(s, element, element->parametric, call, weights);
            for (int k = 0; k < element->parameters; k++)
                lam_p[sources[k] - s->n] -= succeeded ? s->results[k] : NAN;
        }
    }
}

static void move_arguments(Solver *s, const Point *point) {
    for (int i = 0; i < s->n; i++) s->arguments[i] = point->values[i] / s->scale[i];
}

/* Multiplies f, c and their derivatives by the scales of the objective and the rows. */
static void scale_functions(const Solver *s, Point *point) {
    const int *start = s->problem->general.row_start;
    double *jacobian = point->derivatives + s->n;
    point->f *= s->objective_scale;
    for (int i = 0; i < s->n; i++) point->derivatives[i] *= s->objective_scale;
    for (int row = 0; row < s->m; row++) {
        double scale = s->scale[s->n + row];
        if (scale == 1) continue;
        point->values[s->n + row] *= scale;
        for (int e = start[row]; e < start[row + 1]; e++) jacobian[e] *= scale;
    }
}

/* The variable of an entry of (grad f, J). */
static int variable_of(const Solver *s, int e) { return e < s->n ? e : s->problem->general.column[e - s->n]; }

/* The values and first derivatives at the point's x. False unless they are finite. */
static bool evaluate(Solver *s, Point *point) {
    double began = wall_time(s), *derivatives = point->derivatives;
    int count = s->n + entry_count(&s->problem->general);
    move_arguments(s, point);
    first_order(s, &s->problem->general, s->sums, derivatives);
    point->f = s->sums[0];
    copy(point->values + s->n, s->sums + 1, s->m);
    bool is_finite = all_finite(s->sums, 1 + s->m);
    for (int e = 0; e < count; e++) {
        if (isfinite(derivatives[e])) continue;
        if (is_fixed(s, variable_of(s, e))) derivatives[e] = 0; /* it need not exist */
        else is_finite = false;
    }
    for (int e = 0; s->scales_variables && e < count; e++) derivatives[e] /= s->scale[variable_of(s, e)];
    scale_functions(s, point);
    s->report.evaluations++;
    s->report.evaluation_seconds += wall_time(s) - began;
    return is_finite;
}

/* Takes the KKT matrix to the point, with the Hessian of its Lagrangian. False unless that is finite. */
static bool evaluate_hessian(Solver *s, const Point *point) {
    const Problem *problem = s->problem;
    double began = wall_time(s);
    move_arguments(s, point);
    s->sums[0] = s->objective_scale;
    for (int row = 0; row < s->m; row++) s->sums[1 + row] = point->y[s->n + row] * s->scale[s->n + row];
    fill(s->hessian, problem->hessian_entries, 0);
    for (int e = 0; e < problem->general.element_count; e++) {
        const Element *element = &problem->general.elements[e];
        int entries = element->second_entries;
        for (int call = 0; element->second && call < element->calls; call++) {
            if (!call_kernel(s, element, element->second, call, s->sums)) return false;
            scatter(s->hessian, element->second_places + call * entries, s->results, entries);
        }
    }
    for (int e = 0; e < problem->hessian_entries; e++) {
        int i = problem->hessian_row[e], j = problem->hessian_column[e];
        if (is_fixed(s, i) || is_fixed(s, j)) s->hessian[e] = 0;
        else if (s->scales_variables) s->hessian[e] /= s->scale[i] * s->scale[j];
    }
    copy(s->hessian + problem->hessian_entries, point->derivatives + s->n, entry_count(&problem->general));
    s->factor.is_current = false;
    s->report.hessians++;
    s->report.hessian_seconds += wall_time(s) - began;
    return all_finite(s->hessian, problem->hessian_entries);
}

static double violation_of(const Solver *s, int i, double value) {
    return larger(0, larger(s->lower[i] - value, value - s->upper[i]));
}

/* The distance from the bound that a multiplier of this sign belongs to. */
static double slack_of(const Solver *s, int i, double value, double multiplier) {
    return larger(0, multiplier > 0 ? s->upper[i] - value : value - s->lower[i]);
}

/* The Lagrangian's gradient and the residuals of an evaluated point, under the multipliers of its rows. */
static void measure(const Solver *s, Point *restrict point) {
    const Rows *rows = &s->problem->general;
    const double *jacobian = point->derivatives + s->n;
    double complementarity = 0;
    point->primal = point->dual = point->total_violation = point->unscaled_violation = 0;
    copy(point->gradient, point->derivatives, s->n);
    for (int row = 0; row < s->m; row++) {
        int i = s->n + row;
        double y = point->y[i], violation = violation_of(s, i, point->values[i]);
        for (int e = rows->row_start[row]; y != 0 && e < rows->row_start[row + 1]; e++)
            point->gradient[rows->column[e]] += jacobian[e] * y;
        point->primal = larger(point->primal, violation);
        point->total_violation += violation;
        point->unscaled_violation = larger(point->unscaled_violation, violation / s->scale[i]);
        complementarity = larger(complementarity, smaller(fabs(y), slack_of(s, i, point->values[i], y)));
    }
    for (int i = 0; i < s->n; i++) {
        double descent = -point->gradient[i];
        point->dual = larger(point->dual, smaller(fabs(descent), slack_of(s, i, point->values[i], descent)));
    }
    point->error = larger(larger(point->primal, point->dual), complementarity);
}

static void copy_point(const Solver *s, Point *to, const Point *from) {
    Point copied = *from;
    copied.values = to->values;
    copied.y = to->y;
    copied.gradient = to->gradient;
    copied.derivatives = to->derivatives;
    copy(to->values, from->values, point_length(s));
    *to = copied;
}
