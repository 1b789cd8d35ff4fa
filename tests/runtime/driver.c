/* Calls the function `checked` on each set of inputs on stdin, and writes its outputs to stdout.
   Each array has exactly the declared length, and the work space starts out as rubbish. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int checked(const double **arg, double **res, long long *iw, double *w, int mem);
int checked_work(long long *sz_arg, long long *sz_res, long long *sz_iw, long long *sz_w);
long long checked_n_in(void), checked_n_out(void);
const long long *checked_sparsity_in(long long i), *checked_sparsity_out(long long i);

static size_t length(const long long *dense) { return (size_t)(dense[0] * dense[1]); }

static void *rubbish(size_t bytes) { return memset(malloc(bytes), 0xff, bytes); }

/* False at the end of the file. */
static int call_once(FILE *from, FILE *to) {
    long long sz_arg, sz_res, sz_iw, sz_w;
    int complete = 1;
    checked_work(&sz_arg, &sz_res, &sz_iw, &sz_w);
    double **arg = rubbish(sz_arg * sizeof *arg), **res = rubbish(sz_res * sizeof *res);
    double *w = rubbish(sz_w * sizeof *w);
    long long *iw = rubbish(sz_iw * sizeof *iw);
    for (int i = 0; i < checked_n_in(); i++) {
        size_t count = length(checked_sparsity_in(i));
        arg[i] = rubbish(count * sizeof(double));
        complete = complete && fread(arg[i], sizeof(double), count, from) == count;
    }
    for (int i = 0; i < checked_n_out(); i++)
        res[i] = rubbish(length(checked_sparsity_out(i)) * sizeof(double));
    if (complete && checked((const double **)arg, res, iw, w, 0)) abort();
    for (int i = 0; i < checked_n_out(); i++) {
        if (complete) fwrite(res[i], sizeof(double), length(checked_sparsity_out(i)), to);
        free(res[i]);
    }
    for (int i = 0; i < checked_n_in(); i++) free(arg[i]);
    free(arg);
    free(res);
    free(iw);
    free(w);
    return complete;
}

int main(void) {
    while (call_once(stdin, stdout)) continue;
    return 0;
}
