/* The one function of AMPL's GSL library that Pyomo's suite uses. It leaves derivatives to the solver. */
#include <math.h>

typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs;
    void *unused[6];
    const char *Errmsg;
} arglist;
typedef struct {
    void *StdErr;
    void (*Addfunc)(const char *, double (*)(arglist *), int, int, void *, void *);
} AmplExports;

static double gamma_of(arglist *al) {
    if (al->derivs) al->Errmsg = "'no derivatives";
    return tgamma(al->ra[0]);
}

void funcadd_ASL(AmplExports *ae) { ae->Addfunc("gsl_sf_gamma", gamma_of, 0, 1, 0, ae); }
