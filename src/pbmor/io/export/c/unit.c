/* The FMI 2.0 co-simulation interface. Compile this file alone, as C99: it includes the rest, and needs only libm.
 * The value references count the inputs, then the outputs, then the parameters. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "coefficients.h"
#include "model.h"
#include "integrator.h"

/* An importer that links several units statically defines a prefix for their functions. */
#ifdef FMI2_FUNCTION_PREFIX
#define JOINED(a, b) a##b
#define PREFIXED(a, b) JOINED(a, b)
#define NAMED(name) PREFIXED(FMI2_FUNCTION_PREFIX, name)
#else
#define NAMED(name) name
#endif
#ifdef _WIN32
#define API(type, name) __declspec(dllexport) type NAMED(name)
#else
#define API(type, name) type NAMED(name)
#endif

/* The standard's types, in plain C. */
typedef enum { OK, WARNING, DISCARD, FAILED } Status;
enum { CO_SIMULATION = 1 };
typedef struct {
    void (*logger)(void *environment, const char *instance, Status, const char *category, const char *format, ...);
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*step_finished)(void *, Status);
    void *environment;
} Callbacks;

enum { FIRST_OUTPUT = INPUTS, FIRST_PARAMETER = INPUTS + OUTPUTS, VARIABLES = INPUTS + OUTPUTS + PARAMETERS };
static const double LOOSEST_TOLERANCE = 1e-8; /* of a step. The importer may ask for less */
static const double TIGHTEST_TOLERANCE = 1e-12;

/* All that changes. It holds no pointer, so that a copy is a saved state. */
typedef struct {
    Integrator integrator;
    double p[PARAMETERS + 1];
    int is_assembled, is_running;
} State;

typedef struct {
    State state;
    Callbacks callbacks;
    char name[256];
} Unit;

static Status report(const Unit *unit, Status status, const char *message)
{
    const char *category = status == WARNING ? "logStatusWarning" : "logStatusError";
    if (unit->callbacks.logger)
        unit->callbacks.logger(unit->callbacks.environment, unit->name, status, category, message);
    return status;
}

/* Follow the parameters. Until the run starts, the state follows them too. */
static Status refresh(Unit *unit)
{
    State *state = &unit->state;
    if (!state->is_assembled && !assemble(state->p, &state->integrator.m))
        return report(unit, FAILED, "A coefficient of the model is not finite at these parameters.");
    state->is_assembled = 1;
    if (!state->is_running)
        memcpy(state->integrator.x, state->integrator.m.x0, sizeof state->integrator.x);
    return OK;
}

API(const char *, fmi2GetTypesPlatform)(void) { return "default"; }

API(const char *, fmi2GetVersion)(void) { return "2.0"; }

API(Status, fmi2Reset)(Unit *unit)
{
    memset(&unit->state, 0, sizeof unit->state);
    memcpy(unit->state.p, P_START, sizeof unit->state.p);
    unit->state.integrator.tolerance = LOOSEST_TOLERANCE;
    return OK;
}

API(Unit *, fmi2Instantiate)(const char *name, int kind, const char *guid, const char *resources,
                             const Callbacks *callbacks, int is_visible, int is_logging)
{
    Unit *unit = calloc(1, sizeof *unit);
    if (!unit)
        return NULL;
    if (callbacks)
        unit->callbacks = *callbacks;
    strncpy(unit->name, name ? name : "", sizeof unit->name - 1);
    if (kind != CO_SIMULATION || !guid || strcmp(guid, GUID)) {
        report(unit, FAILED, "This unit is for co-simulation, and goes with its own modelDescription.xml.");
        free(unit);
        return NULL;
    }
    NAMED(fmi2Reset)(unit);
    return unit;
}

API(void, fmi2FreeInstance)(Unit *unit) { free(unit); }

API(Status, fmi2SetDebugLogging)(Unit *unit, int is_on, size_t count, const char *const *categories) { return OK; }

API(Status, fmi2SetupExperiment)(Unit *unit, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{
    if (has_tolerance)
        unit->state.integrator.tolerance = fmax(fmin(tolerance, LOOSEST_TOLERANCE), TIGHTEST_TOLERANCE);
    return OK;
}

API(Status, fmi2EnterInitializationMode)(Unit *unit) { return OK; }

API(Status, fmi2ExitInitializationMode)(Unit *unit)
{
    Status status = refresh(unit);
    unit->state.is_running = 1;
    return status;
}

API(Status, fmi2Terminate)(Unit *unit) { return OK; }

API(Status, fmi2DoStep)(Unit *unit, double t, double duration, int forgets_the_past)
{
    if (!unit->state.is_running || !(duration >= 0 && isfinite(duration)))
        return report(unit, FAILED, "A step needs an initialised unit, and a length that is not negative.");
    if (refresh(unit) != OK)
        return FAILED;
    return advance(&unit->state.integrator, duration) ? OK : report(unit, FAILED, "The simulation diverged or stalled.");
}

API(Status, fmi2GetReal)(Unit *unit, const unsigned *references, size_t count, double *values)
{
    Integrator *s = &unit->state.integrator;
    int is_current = 0;
    for (size_t k = 0; k < count; k++) {
        unsigned reference = references[k];
        if (reference >= VARIABLES)
            return report(unit, FAILED, "There is no such value reference.");
        if (reference < FIRST_OUTPUT || reference >= FIRST_PARAMETER) {
            values[k] = reference < FIRST_OUTPUT ? s->u[reference] : unit->state.p[reference - FIRST_PARAMETER];
            continue;
        }
        if (!is_current) {
            if (refresh(unit) != OK)
                return FAILED;
            meet_constraints(s);
            is_current = 1;
        }
        values[k] = 0;
        add_product(values + k, 1, s->m.C + (reference - FIRST_OUTPUT) * ORDER, 1, ORDER, s->x);
        add_product(values + k, 1, s->m.D + (reference - FIRST_OUTPUT) * INPUTS, 1, INPUTS, s->u);
    }
    return OK;
}

API(Status, fmi2SetReal)(Unit *unit, const unsigned *references, size_t count, const double *values)
{
    State *state = &unit->state;
    Status status = OK;
    for (size_t k = 0; k < count; k++) {
        unsigned reference = references[k], j = reference - FIRST_PARAMETER;
        int is_input = reference < FIRST_OUTPUT;
        if (!(is_input || (reference >= FIRST_PARAMETER && reference < VARIABLES)) || !isfinite(values[k]))
            return report(unit, FAILED, "Only inputs and parameters can be set, and only to finite values.");
        double *variable = is_input ? state->integrator.u + reference : state->p + j;
        if (*variable == values[k])
            continue;
        *variable = values[k];
        if (!is_input || COUPLED > 0)
            state->integrator.factored_step = 0;
        if (!is_input)
            state->is_assembled = 0;
        if (!is_input && (values[k] < P_LOW[j] || values[k] > P_HIGH[j]))
            status = report(unit, WARNING, "A parameter lies outside its range.");
    }
    return status;
}

API(Status, fmi2GetFMUstate)(Unit *unit, State **saved)
{
    if (!*saved && !(*saved = malloc(sizeof **saved)))
        return report(unit, FAILED, "There is no memory left.");
    **saved = unit->state;
    return OK;
}

API(Status, fmi2SetFMUstate)(Unit *unit, const State *saved)
{
    unit->state = *saved;
    return OK;
}

API(Status, fmi2FreeFMUstate)(Unit *unit, State **saved)
{
    free(*saved);
    *saved = NULL;
    return OK;
}

/* The standard asks for all other functions to be there. */
#define ALL_ARE_REAL(name) \
    API(Status, name)(Unit *unit, const unsigned *references, size_t count, void *values) \
    { return count ? report(unit, FAILED, "All variables of this unit are real.") : OK; }
ALL_ARE_REAL(fmi2GetInteger)
ALL_ARE_REAL(fmi2GetBoolean)
ALL_ARE_REAL(fmi2GetString)
ALL_ARE_REAL(fmi2SetInteger)
ALL_ARE_REAL(fmi2SetBoolean)
ALL_ARE_REAL(fmi2SetString)

#define NO_STATUS(name) API(Status, name)(Unit *unit, int kind, void *value) { return DISCARD; }
NO_STATUS(fmi2GetStatus)
NO_STATUS(fmi2GetRealStatus)
NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)

#define NOT_OFFERED(name, parameters) \
    API(Status, name) parameters { return report(unit, FAILED, #name " is not offered by this unit."); }
NOT_OFFERED(fmi2CancelStep, (Unit *unit))
NOT_OFFERED(fmi2SerializedFMUstateSize, (Unit *unit, State *saved, size_t *size))
NOT_OFFERED(fmi2SerializeFMUstate, (Unit *unit, State *saved, char *bytes, size_t size))
NOT_OFFERED(fmi2DeSerializeFMUstate, (Unit *unit, const char *bytes, size_t size, State **saved))
NOT_OFFERED(fmi2SetRealInputDerivatives, (Unit *unit, const unsigned *of, size_t n, const int *order, const double *v))
NOT_OFFERED(fmi2GetRealOutputDerivatives, (Unit *unit, const unsigned *of, size_t n, const int *order, double *v))
NOT_OFFERED(fmi2GetDirectionalDerivative,
            (Unit *unit, const unsigned *of, size_t n, const unsigned *by, size_t m, const double *seed, double *v))
