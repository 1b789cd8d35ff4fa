/* The scales of the objective and the rows, by the rules of `Scaler.functions`. Those of x are given. */

/* The largest entry of a row of J, among those of the variables that can move. */
static double row_size(const Solver *s, const Point *point, int row) {
    const Rows *rows = &s->problem->general;
    double size = 0;
    for (int e = rows->row_start[row]; e < rows->row_start[row + 1]; e++)
        if (!is_fixed(s, rows->column[e])) size = larger(size, fabs(point->derivatives[s->n + e]));
    return size;
}

/* Where the units of the variables are not `trusted`, neither are those of the rows. */
static double row_scale(const Solver *s, int i, double size, bool trusted) {
    double value = s->current.values[i], range = s->options.scale_range, scale;
    double distance = smaller(fabs(value - s->lower[i]), fabs(value - s->upper[i]));
    if (distance == INFINITY) distance = 1;
    if (trusted) {
        double extent = size > 0 ? larger(size, distance) : 1;
        scale = LARGE_GRADIENT / larger(size, LARGE_GRADIENT) * larger(SMALL_GRADIENT / extent, 1);
    } else {
        scale = 1 / (size > 0 ? larger(size, smaller(distance, 1)) : larger(distance, 1));
    }
    if (size == 0 && value != 0) scale = smaller(scale, LARGE_CONSTANT / fabs(value));
    return clipped(scale, 1 / range, range);
}

static void choose_scales(Solver *s) {
    const Options *options = &s->options;
    double steepness = 0, *sizes = s->scratch;
    bool trusted = !s->scales_variables, moderate = true;
    for (int i = 0; i < s->n; i++)
        if (!is_fixed(s, i)) steepness = larger(steepness, fabs(s->current.derivatives[i]));
    steepness = larger(steepness * fabs(options->objective_unit), LARGE_GRADIENT * options->objective_size);
    s->objective_scale *= larger(1 / options->scale_range, LARGE_GRADIENT / steepness);
    for (int row = 0; row < s->m; row++) {
        sizes[row] = row_size(s, &s->current, row);
        moderate = moderate && SMALL_GRADIENT <= sizes[row] && sizes[row] <= LARGE_GRADIENT;
    }
    if (trusted && moderate) return;
    for (int row = 0; row < s->m; row++) s->scale[s->n + row] = row_scale(s, s->n + row, sizes[row], trusted);
}

/* Turns the unscaled start and bounds into the first iterate. False if the model is not finite there. */
static bool scale_start(Solver *s) {
    Point *point = &s->current;
    bool is_finite = all_finite(point->values, s->n);
    for (int i = 0; i < s->n; i++) {
        if (s->scale[i] != 1) s->scales_variables = true;
        s->lower[i] *= s->scale[i];
        s->upper[i] *= s->scale[i];
        s->start[i] = point->values[i] = clipped(point->values[i] * s->scale[i], s->lower[i], s->upper[i]);
    }
    if (!evaluate(s, point) || !is_finite) return false;
    s->objective_scale = s->options.objective_unit;
    if (s->options.scale_range > 1) choose_scales(s);
    scale_functions(s, point);
    for (int i = s->n; i < s->size; i++) {
        s->lower[i] *= s->scale[i];
        s->upper[i] *= s->scale[i];
    }
    for (int i = 0; i < s->size; i++) point->y[i] *= s->objective_scale / s->scale[i];
    s->first_objective = point->f;
    measure(s, point);
    return true;
}
