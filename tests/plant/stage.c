/* A mass on a spring as an FMU, for FMI 2 or 3: mass x'' + damping x' + spring.c x = force + bias.
 * The tests define VERSION. The functions that FMPy only looks up are added by test_fmu.py. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#if VERSION == 2
#include "fmi2Functions.h"
#else
#include "fmi3Functions.h"
#endif

enum { FORCE, BIAS, X, V, DX, DV, MASS, DAMPING, SPRING, FAULT, GAIN, TIME, STATE, SIZE, KICK, WALL, COUNT };
enum { NONE, REFUSE, CRASH, HANG, WARN, END, EULER };
enum { OK, WARNING, DISCARD, ERROR };

typedef struct {
    double v[COUNT];
    void *environment, *log;
    int configuring, kicked;
    double start;
} Stage;

/* As in many exports, there can be only one instance for each time that the library is loaded. */
static int used;

static void *create(void *environment, void *log) {
    if (used++) return NULL;
    Stage *s = calloc(1, sizeof *s);
    s->v[MASS] = 1, s->v[DAMPING] = 20, s->v[SPRING] = 400, s->v[GAIN] = 1, s->v[SIZE] = 2;
    s->environment = environment, s->log = log;
    return s;
}

static int say(Stage *s, int status, const char *message) {
#if VERSION == 2
    ((fmi2CallbackLogger)s->log)(s->environment, "stage", status, "log", "%s", message);
#else
    ((fmi3LogMessageCallback)s->log)(s->environment, status, "log", message);
#endif
    return status;
}

static double acceleration(const double *p, double x, double v) {
    return (p[GAIN] * p[FORCE] + p[BIAS] - p[DAMPING] * v - p[SPRING] * x) / p[MASS];
}

static int step(Stage *s, double time, double length) {
    double *p = s->v, h = length / 50;
    if (fabs(time - p[TIME]) > 1e-7) return say(s, ERROR, "the step begins at a wrong time");
    if (time > 0.095) {
        if (p[FAULT] == REFUSE) return say(s, ERROR, "the spring broke");
        if (p[FAULT] == CRASH) abort();
        if (p[FAULT] == WARN) say(s, WARNING, "the spring is tired");
        if (p[FAULT] == END) return DISCARD;
        for (volatile int hanging = p[FAULT] == HANG; hanging;) {}
    }
    if (p[FAULT] == EULER) {
        double a = acceleration(p, p[X], p[V]);
        p[X] += length * p[V], p[V] += length * a;
    } else for (int i = 0; i < 50; i++) { /* Runge and Kutta's classical method */
        double x = p[X], v1 = p[V], a1 = acceleration(p, x, v1);
        double v2 = v1 + h / 2 * a1, a2 = acceleration(p, x + h / 2 * v1, v2);
        double v3 = v1 + h / 2 * a2, a3 = acceleration(p, x + h / 2 * v2, v3);
        double v4 = v1 + h * a3, a4 = acceleration(p, x + h * v3, v4);
        p[X] += h / 6 * (v1 + 2 * v2 + 2 * v3 + v4);
        p[V] += h / 6 * (a1 + 2 * a2 + 2 * a3 + a4);
    }
    p[TIME] += length;
    return OK;
}

static int rates(Stage *s, double *out) {
    out[0] = s->v[V], out[1] = acceleration(s->v, s->v[X], s->v[V]);
    return OK;
}

static int get(Stage *s, const unsigned *names, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) {
        if (names[i] == STATE) for (int k = 0; k < s->v[SIZE]; k++) *values++ = s->v[X + k];
        else *values++ = s->v[names[i]];
    }
    return OK;
}

/* The speed jumps by 1 at the time `kick` after the start, and turns round at a `wall`. */
static int update(Stage *s, double *next) {
    if (s->v[WALL] && s->v[X] >= s->v[WALL]) s->v[V] = -fabs(s->v[V]);
    *next = s->start + s->v[KICK];
    if (s->v[KICK] && !s->kicked && s->v[TIME] >= *next) s->kicked = 1, s->v[V] += 1;
    return s->v[KICK] && !s->kicked;
}

#define GAP z[0] = ((Stage *)s)->v[WALL] ? ((Stage *)s)->v[WALL] - STATES[0] : 1; return OK;
#define BEGIN(t) ((Stage *)s)->start = ((Stage *)s)->v[TIME] = t; return OK;
#define SET for (size_t i = 0; i < n; i++) ((Stage *)s)->v[r[i]] = x[i]; return OK;
#define COPY(to, from) memcpy(to, from, 2 * sizeof(double)); return OK;
#define STATES (((Stage *)s)->v + X)

#if VERSION == 2
fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *f, fmi2Boolean seen, fmi2Boolean on) {
    return create(f->componentEnvironment, f->logger);
}
void fmi2FreeInstance(void *s) { free(s); }
fmi2Status fmi2GetReal(void *s, const unsigned r[], size_t n, double x[]) { return get(s, r, n, x); }
fmi2Status fmi2SetReal(void *s, const unsigned r[], size_t n, const double x[]) { SET }
fmi2Status fmi2SetInteger(void *s, const unsigned r[], size_t n, const int x[]) { SET }
fmi2Status fmi2SetupExperiment(void *s, int a, double b, double t, int c, double d) { BEGIN(t) }
fmi2Status fmi2SetTime(void *s, double t) { return ((Stage *)s)->v[TIME] = t, OK; }
fmi2Status fmi2NewDiscreteStates(void *s, fmi2EventInfo *info) {
    memset(info, 0, sizeof *info);
    info->nextEventTimeDefined = update(s, &info->nextEventTime);
    return OK;
}
fmi2Status fmi2GetEventIndicators(void *s, double z[], size_t n) { GAP }
fmi2Status fmi2DoStep(void *s, double t, double h, fmi2Boolean last) { return step(s, t, h); }
fmi2Status fmi2GetDerivatives(void *s, double x[], size_t n) { return rates(s, x); }
fmi2Status fmi2GetContinuousStates(void *s, double x[], size_t n) { COPY(x, STATES) }
fmi2Status fmi2SetContinuousStates(void *s, const double x[], size_t n) { COPY(STATES, x) }
fmi2Status fmi2GetNominalsOfContinuousStates(void *s, double x[], size_t n) {
    x[0] = x[1] = 1;
    return OK;
}
#else
fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, bool seen, bool on, bool events,
    bool early, const unsigned wanted[], size_t n, void *environment, fmi3LogMessageCallback log,
    fmi3IntermediateUpdateCallback update) {
    return create(environment, log);
}
fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          bool seen, bool on, void *environment,
                                          fmi3LogMessageCallback log) {
    return create(environment, log);
}
void fmi3FreeInstance(void *s) { free(s); }
fmi3Status fmi3GetFloat64(void *s, const unsigned r[], size_t n, double x[], size_t m) {
    return get(s, r, n, x);
}
fmi3Status fmi3SetFloat64(void *s, const unsigned r[], size_t n, const double x[], size_t m) { SET }
fmi3Status fmi3SetInt32(void *s, const unsigned r[], size_t n, const int x[], size_t m) { SET }
fmi3Status fmi3SetUInt64(void *s, const unsigned r[], size_t n, const uint64_t x[], size_t m) {
    if (!((Stage *)s)->configuring) return say(s, ERROR, "it is not in Configuration Mode");
    SET
}
fmi3Status fmi3EnterConfigurationMode(void *s) { return ((Stage *)s)->configuring = 1, OK; }
fmi3Status fmi3ExitConfigurationMode(void *s) { return ((Stage *)s)->configuring = 0, OK; }
fmi3Status fmi3EnterInitializationMode(void *s, bool a, double b, double t, bool c, double d) {
    if (((Stage *)s)->configuring) return say(s, ERROR, "it is still in Configuration Mode");
    BEGIN(t)
}
fmi3Status fmi3SetTime(void *s, double t) { return ((Stage *)s)->v[TIME] = t, OK; }
fmi3Status fmi3UpdateDiscreteStates(void *s, bool *again, bool *end, bool *nominals, bool *values,
                                    bool *planned, double *next) {
    *again = *end = *nominals = 0, *values = 1, *planned = update(s, next);
    return OK;
}
fmi3Status fmi3GetEventIndicators(void *s, double z[], size_t n) { GAP }
fmi3Status fmi3GetNumberOfEventIndicators(void *s, size_t *n) { return *n = 1, OK; }
fmi3Status fmi3DoStep(void *s, double t, double h, bool last, bool *event, bool *end, bool *early,
                      double *reached) {
    int status = step(s, t, h);
    *end = status == DISCARD;
    return *end ? OK : status;
}
fmi3Status fmi3GetContinuousStateDerivatives(void *s, double x[], size_t n) { return rates(s, x); }
fmi3Status fmi3GetContinuousStates(void *s, double x[], size_t n) { COPY(x, STATES) }
fmi3Status fmi3SetContinuousStates(void *s, const double x[], size_t n) { COPY(STATES, x) }
fmi3Status fmi3GetNominalsOfContinuousStates(void *s, double x[], size_t n) {
    x[0] = x[1] = 1;
    return OK;
}
#endif
