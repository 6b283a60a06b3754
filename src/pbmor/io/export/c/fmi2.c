/* FMI 2.0, for model exchange and co-simulation. Compile this file alone, as C99: it includes the rest. */

#include <stdlib.h>

#include "plant.h"

/* As source code, the unit has its identifier in front of each function's name. A shared library must have none:
 * for one, define FMI2_OVERRIDE_FUNCTION_PREFIX. FMPy defines the like of FMI 3 for both versions. */
#if defined FMI2_OVERRIDE_FUNCTION_PREFIX || defined FMI3_OVERRIDE_FUNCTION_PREFIX || defined FMI3_FUNCTION_PREFIX
#ifdef FMI2_ACTUAL_FUNCTION_PREFIX
#define PREFIX FMI2_ACTUAL_FUNCTION_PREFIX
#endif
#elif defined FMI2_FUNCTION_PREFIX
#define PREFIX FMI2_FUNCTION_PREFIX
#else
#define PREFIX IDENTIFIER_PREFIX
#endif

/* The standard's types, in plain C. */
typedef enum { OK, WARNING, DISCARD, FAILED } Status;
enum { MODEL_EXCHANGE, CO_SIMULATION };
enum { LAST_SUCCESSFUL_TIME = 2, WANTS_TO_TERMINATE = 3 }; /* of the kinds of status */
typedef struct {
    void (*logger)(void *environment, const char *instance, Status, const char *category, const char *format, ...);
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*step_finished)(void *, Status);
    void *environment;
} Callbacks;
typedef struct {
    int needs_iteration, terminates, nominals_changed, states_changed, has_next_time;
    double next_time;
} EventInfo;

/* The message is a format, in which % and # would have a meaning. None holds either. */
static void say(const Callbacks *callbacks, const char *name, Status status, const char *category, const char *message)
{
    if (callbacks && callbacks->logger)
        callbacks->logger(callbacks->environment, name, status, category, message);
}

#include "instance.h"

/* There are no debug messages. In FMI 2, warnings and errors are always logged. */
static Status set_logging(Unit *unit, size_t count, const char *const *categories)
{
    REQUIRE(categories || !count, "The categories are a null pointer.");
    return OK;
}

API(const char *, fmi2GetTypesPlatform)(void) { return "default"; }

API(const char *, fmi2GetVersion)(void) { return "2.0"; }

API(Unit *, fmi2Instantiate)(const char *name, int kind, const char *guid, const char *resources,
                             const Callbacks *callbacks, int is_visible, int is_logging)
{
    if (kind == MODEL_EXCHANGE || kind == CO_SIMULATION)
        return instantiate(name, guid, callbacks, kind == MODEL_EXCHANGE);
    say(callbacks, "?", FAILED, "logStatusError", "This unit is for model exchange or co-simulation.");
    return NULL;
}

API(void, fmi2FreeInstance)(Unit *unit) { free(unit); }

OFFERED(fmi2Reset, ANY_MODE, (Unit *unit), reset(unit))
OFFERED(fmi2SetDebugLogging, ANY_MODE, (Unit *unit, int is_on, size_t count, const char *const *categories),
        set_logging(unit, count, categories))
OFFERED(fmi2SetupExperiment, INSTANTIATED,
        (Unit *unit, int has_tolerance, double tolerance, double start, int has_stop, double stop),
        set_up(unit, has_tolerance, tolerance, start, has_stop, stop))
OFFERED(fmi2EnterInitializationMode, INSTANTIATED, (Unit *unit), enter(unit, INITIALISING))
OFFERED(fmi2ExitInitializationMode, INITIALISING, (Unit *unit), start_run(unit))
OFFERED(fmi2Terminate, RUNNING, (Unit *unit), enter(unit, TERMINATED))

OFFERED(fmi2GetReal, ANY_MODE, (Unit *unit, const unsigned *references, size_t count, double *values),
        get_values(unit, references, count, values))
OFFERED(fmi2SetReal, MAY_SET, (Unit *unit, const unsigned *references, size_t count, const double *values),
        set_values(unit, references, count, values))
OFFERED(fmi2GetDirectionalDerivative, ANY_MODE,
        (Unit *unit, const unsigned *of, size_t n, const unsigned *by, size_t m, const double *seeds, double *changes),
        get_changes(unit, of, n, by, m, seeds, changes))
OFFERED(fmi2GetFMUstate, ANY_MODE, (Unit *unit, State **saved), save_state(unit, saved))
OFFERED(fmi2SetFMUstate, ANY_MODE, (Unit *unit, const State *saved), restore_state(unit, saved))
OFFERED(fmi2FreeFMUstate, ANY_MODE, (Unit *unit, State **saved), free_state(saved))

/* Model exchange. An event only restarts the solver where a law jumps: the unit has no discrete states. */

OFFERED(fmi2EnterEventMode, EXCHANGING, (Unit *unit), enter(unit, AT_EVENT))
OFFERED(fmi2EnterContinuousTimeMode, AT_EVENT, (Unit *unit), enter(unit, CONTINUOUS))
OFFERED(fmi2SetTime, EXCHANGING, (Unit *unit, double t), set_time(unit, t))
OFFERED(fmi2SetContinuousStates, EXCHANGING, (Unit *unit, const double *x, size_t count), set_states(unit, x, count))
OFFERED(fmi2GetContinuousStates, ANY_MODE, (Unit *unit, double *x, size_t count),
        FOR_EXCHANGE(get_per_state(unit, FIRST_STATE, x, count)))
OFFERED(fmi2GetDerivatives, ANY_MODE, (Unit *unit, double *rates, size_t count),
        FOR_EXCHANGE(get_per_state(unit, FIRST_DERIVATIVE, rates, count)))
OFFERED(fmi2GetNominalsOfContinuousStates, ANY_MODE, (Unit *unit, double *sizes, size_t count),
        FOR_EXCHANGE(get_nominals(unit, sizes, count)))
OFFERED(fmi2GetEventIndicators, ANY_MODE, (Unit *unit, double *indicators, size_t count),
        FOR_EXCHANGE(get_indicators(unit, indicators, count)))

API(Status, fmi2NewDiscreteStates)(Unit *unit, EventInfo *info)
{
    ALLOWED_IN(AT_EVENT, fmi2NewDiscreteStates);
    REQUIRE(info, "fmi2NewDiscreteStates got a null pointer.");
    memset(info, 0, sizeof *info);
    return OK;
}

API(Status, fmi2CompletedIntegratorStep)(Unit *unit, int forgets_the_past, int *has_event, int *terminates)
{
    ALLOWED_IN(CONTINUOUS, fmi2CompletedIntegratorStep);
    REQUIRE(has_event && terminates, "fmi2CompletedIntegratorStep got a null pointer.");
    *has_event = *terminates = 0;
    return check_input_range(unit);
}

/* Co-simulation. A status that a unit cannot give is discarded. */

OFFERED(fmi2DoStep, STEPPING, (Unit *unit, double t, double duration, int forgets_the_past), do_step(unit, t, duration))

API(Status, fmi2GetRealStatus)(Unit *unit, int kind, double *value)
{
    ALLOWED_IN(ANY_MODE, fmi2GetRealStatus);
    REQUIRE(value, "fmi2GetRealStatus got a null pointer.");
    if (kind != LAST_SUCCESSFUL_TIME || isnan(unit->state.time))
        return DISCARD;
    *value = unit->state.time;
    return OK;
}

API(Status, fmi2GetBooleanStatus)(Unit *unit, int kind, int *value)
{
    ALLOWED_IN(ANY_MODE, fmi2GetBooleanStatus);
    REQUIRE(value, "fmi2GetBooleanStatus got a null pointer.");
    if (kind != WANTS_TO_TERMINATE)
        return DISCARD;
    *value = 0;
    return OK;
}

OFFERED(fmi2GetStatus, ANY_MODE, (Unit *unit, int kind, void *value), DISCARD)
OFFERED(fmi2GetIntegerStatus, ANY_MODE, (Unit *unit, int kind, void *value), DISCARD)
OFFERED(fmi2GetStringStatus, ANY_MODE, (Unit *unit, int kind, void *value), DISCARD)

/* The standard asks for all other functions to be there. */

#define ALL_ARE_REAL(name, modes) \
    OFFERED(name, modes, (Unit *unit, const unsigned *references, size_t count, void *values), no_such_values(unit, count))
ALL_ARE_REAL(fmi2GetInteger, ANY_MODE)
ALL_ARE_REAL(fmi2GetBoolean, ANY_MODE)
ALL_ARE_REAL(fmi2GetString, ANY_MODE)
ALL_ARE_REAL(fmi2SetInteger, MAY_SET)
ALL_ARE_REAL(fmi2SetBoolean, MAY_SET)
ALL_ARE_REAL(fmi2SetString, MAY_SET)

NOT_OFFERED(fmi2CancelStep, (Unit *unit))
NOT_OFFERED(fmi2SerializedFMUstateSize, (Unit *unit, State *saved, size_t *size))
NOT_OFFERED(fmi2SerializeFMUstate, (Unit *unit, State *saved, char *bytes, size_t size))
NOT_OFFERED(fmi2DeSerializeFMUstate, (Unit *unit, const char *bytes, size_t size, State **saved))
NOT_OFFERED(fmi2SetRealInputDerivatives, (Unit *unit, const unsigned *of, size_t n, const int *order, const double *v))
NOT_OFFERED(fmi2GetRealOutputDerivatives, (Unit *unit, const unsigned *of, size_t n, const int *order, double *v))
