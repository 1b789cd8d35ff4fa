/* The runtime of lrambo: SQP with the exact Hessian for  min f(x)  with  lower <= (x, c(x)) <= upper.

   It knows no model, has no globals and allocates nothing. A vector of length n + m holds the variables
   and then the rows. The records Options, Report and Iteration, and the constants that the solver in Python
   has too, come before this text. */

#include <math.h>
#include <stdbool.h>
#include <string.h>

/* CasADi's calling convention. */
typedef int (*Kernel)(const double **arg, double **res, long long *iw, double *w, int mem);

/* A function of a few numbers that the model calls in many places. Each table has a row for each call. */
typedef struct {
    Kernel first;      /* arguments -> outputs, and the entries of their Jacobian */
    Kernel second;     /* arguments, weights -> the upper triangle of the Hessian of the weighted outputs */
    Kernel parametric; /* arguments, weights -> their gradient by the parameters among the arguments */
    int calls, arguments, variables, parameters, outputs, first_entries, second_entries;
    const int *sources;       /* of the arguments in (x, p, constants), which come in that order */
    const int *rows;          /* that the outputs are added to, in (f, c) */
    const int *first_places;  /* in (grad f, J) */
    const int *second_places; /* in H */
} Element;

/* Rows that are sums of elements. The entries of their Jacobian J are stored row by row. */
typedef struct {
    int rows, element_count;
    const Element *elements;
    const int *row_start, *column;
    const int *stated; /* the place of each row in the user's g */
} Rows;

/* The KKT matrix K = [H J'; J 0] and its factor L, in the order of elimination, for every working set. */
typedef struct {
    const int *order;
    const int *matrix_start, *matrix_column, *matrix_source; /* the lower triangle by rows; in (H, J) */
    const int *column_start, *column_row;                    /* L by columns */
    const int *row_start, *row_column, *row_place;           /* and by rows, with the place of each entry */
} Elimination;

typedef struct {
    int n, parameters, constant_count, hessian_entries;
    int widest; /* numbers that one call of an element takes or gives */
    const double *constants;
    Rows general;
    Rows simple; /* a(p) x[j] + b(p), which become bounds */
    const int *hessian_row, *hessian_column;
    Elimination elimination;
} Problem;

enum { X0, P, LBX, UBX, LBG, UBG, LAM_X0, LAM_G0, SETTINGS, INPUT_COUNT };
enum { X, F, G, LAM_X, LAM_G, LAM_P, STATUS, REPORT, ANSWER, OUTPUT_COUNT };

/* A scaled iterate. Its vectors lie end to end, from `values` on. */
typedef struct {
    double *values;      /* (x, c) */
    double *y;           /* the multipliers */
    double *gradient;    /* grad f + J'y */
    double *derivatives; /* (grad f, J) */
    double f;
    double primal, dual; /* the largest violation, and the projected gradient */
    double error;        /* of all the KKT conditions */
    double total_violation, unscaled_violation;
} Point;

/* The role of a bound in the subproblem. A violated row pays the penalty. */
typedef enum { INACTIVE, AT_LOWER, AT_UPPER, EQUALITY, VIOLATED_BELOW, VIOLATED_ABOVE } Role;

typedef struct {
    double *entries, *inverse_pivots;
    long long *masked, *stale; /* in the order of elimination */
    double shift;              /* that was added to H */
    bool is_current;           /* whether it was made from the present H and J */
} Factor;

typedef struct {
    const Problem *problem;
    int n, m, size; /* size is n + m */
    Options options;
    Report report;
    double *iterations; /* a table for the caller, or NULL */
    double (*wall_clock)(void), (*processor_clock)(void);
    double wall_start, processor_start;

    const double **arg; /* the work space of the kernels */
    double **res;
    long long *iw;
    double *w;
    double *arguments; /* (x, p, constants), unscaled */
    double *gathered, *weights, *results, *sums;

    double *simple_offsets, *simple_slopes;
    long long *lower_owner, *upper_owner; /* the simple row that gives a bound, or NO_ROW */
    double *lower, *upper;
    double objective_scale, *scale, *origin;
    bool scales_variables;
    double *start, first_objective;
    Point current, trial, best;

    double *hessian;
    const double *jacobian; /* of the point at which the Hessian was taken */
    Factor factor;
    long long *roles;
    double penalty, last_shift;
    double *step;        /* (d, J d) */
    double *multipliers; /* of the subproblem, within their limits */
    double *candidates;  /* those of the present working set */
    double *targets, *residual, *scratch;
} Solver;

/* Unlike fmax and fmin, these need no call. */
static double larger(double a, double b) { return a > b ? a : b; }
static double smaller(double a, double b) { return a < b ? a : b; }
static double clipped(double value, double low, double high) { return smaller(larger(value, low), high); }

static double largest(const double *v, int count) {
    double size = 0;
    for (int i = 0; i < count; i++) size = larger(size, fabs(v[i]));
    return size;
}

static bool all_finite(const double *v, int count) {
    for (int i = 0; i < count; i++)
        if (!isfinite(v[i])) return false;
    return true;
}

static void fill(double *v, int count, double value) {
    for (int i = 0; i < count; i++) v[i] = value;
}

/* CasADi passes NULL for zeros, and for a result that nobody wants. */
static double entry(const double *v, int i) { return v ? v[i] : 0; }

static void copy(double *to, const double *from, int count) {
    if (to && from) memcpy(to, from, (size_t)count * sizeof(double));
    else if (to) fill(to, count, 0);
}

static bool is_fixed(const Solver *s, int i) { return s->lower[i] == s->upper[i]; }
static int entry_count(const Rows *rows) { return rows->row_start[rows->rows]; }
static int point_length(const Solver *s) { return 2 * (s->size + s->n) + entry_count(&s->problem->general); }

static double wall_time(const Solver *s) { return s->wall_clock ? s->wall_clock() - s->wall_start : 0; }

static Status time_status(const Solver *s) {
    const Options *options = &s->options;
    if (options->max_wall_time < INFINITY && wall_time(s) > options->max_wall_time) return WALL_TIME_LIMIT;
    if (options->max_cpu_time < INFINITY && s->processor_clock &&
        s->processor_clock() - s->processor_start > options->max_cpu_time)
        return CPU_TIME_LIMIT;
    return RUNNING;
}
