/* The clocks for the time limits. C99 has none for elapsed time, so there the processor's stands in. */

#include <time.h>

static double processor_seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }

static double wall_seconds(void) {
#ifdef CLOCK_MONOTONIC
    const double nanosecond = 1e-9;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + nanosecond * (double)now.tv_nsec;
#else
    return processor_seconds();
#endif
}
