/* FMI 3.0, for model exchange and co-simulation. Compile this file alone, as C99: it includes the rest. */

#include <stdbool.h>
#include <stdlib.h>

#include "plant.h"

/* In FMI 3, the importer defines the prefix. */
#if defined FMI3_FUNCTION_PREFIX && !defined FMI3_OVERRIDE_FUNCTION_PREFIX
#define PREFIX FMI3_FUNCTION_PREFIX
#elif defined FMI3_ACTUAL_FUNCTION_PREFIX
#define PREFIX FMI3_ACTUAL_FUNCTION_PREFIX
#endif

/* The standard's types, in plain C. */
typedef enum { OK, WARNING, DISCARD, FAILED } Status;
typedef void (*Logger)(void *environment, Status, const char *category, const char *message);
typedef void (*Callback)(void);
typedef struct {
    Logger logger;
    void *environment;
    bool is_logged[FAILED + 1]; /* for each status, which is also a category */
} Callbacks;

static const char *const CATEGORIES[] = {"", "logStatusWarning", "logStatusDiscard", "logStatusError"};

static Callbacks callbacks_of(Logger logger, void *environment, bool is_logging)
{
    return (Callbacks){logger, environment, {false, is_logging, is_logging, is_logging}};
}

static void say(const Callbacks *callbacks, const char *name, Status status, const char *category, const char *message)
{
    if (callbacks->logger && callbacks->is_logged[status])
        callbacks->logger(callbacks->environment, status, category, message);
}

#include "instance.h"

/* Without categories, it holds for all. */
static Status set_logging(Unit *unit, bool is_on, size_t count, const char *const *categories)
{
    REQUIRE(categories || !count, "The categories are a null pointer.");
    for (int status = WARNING; status <= FAILED; status++) {
        bool is_named = !count;
        for (size_t k = 0; k < count; k++)
            is_named |= categories[k] && !strcmp(categories[k], CATEGORIES[status]);
        if (is_named)
            unit->callbacks.is_logged[status] = is_on;
    }
    return OK;
}

/* No variable is an array. */
#define IF_SCALAR(condition, result) ((condition) ? result : failed(unit, "There must be one value for each reference."))

API(const char *, fmi3GetVersion)(void) { return "3.0"; }

API(Unit *, fmi3InstantiateModelExchange)(const char *name, const char *token, const char *resources, bool is_visible,
                                          bool is_logging, void *environment, Logger logger)
{
    Callbacks callbacks = callbacks_of(logger, environment, is_logging);
    return instantiate(name, token, &callbacks, 1);
}

API(Unit *, fmi3InstantiateCoSimulation)(const char *name, const char *token, const char *resources, bool is_visible,
                                         bool is_logging, bool uses_event_mode, bool allows_early_return,
                                         const unsigned *intermediate, size_t count, void *environment, Logger logger,
                                         Callback intermediate_update)
{
    Callbacks callbacks = callbacks_of(logger, environment, is_logging);
    if (!uses_event_mode)
        return instantiate(name, token, &callbacks, 0);
    say(&callbacks, name, FAILED, "logStatusError", "In co-simulation, this unit has no event mode.");
    return NULL;
}

API(Unit *, fmi3InstantiateScheduledExecution)(const char *name, const char *token, const char *resources, bool is_visible,
                                               bool is_logging, void *environment, Logger logger, Callback clock_update,
                                               Callback lock, Callback unlock)
{
    Callbacks callbacks = callbacks_of(logger, environment, is_logging);
    say(&callbacks, name, FAILED, "logStatusError", "This unit has no scheduled execution.");
    return NULL;
}

API(void, fmi3FreeInstance)(Unit *unit) { free(unit); }

OFFERED(fmi3Reset, ANY_MODE, (Unit *unit), reset(unit))
OFFERED(fmi3SetDebugLogging, ANY_MODE, (Unit *unit, bool is_on, size_t count, const char *const *categories),
        set_logging(unit, is_on, count, categories))
OFFERED(fmi3EnterInitializationMode, INSTANTIATED,
        (Unit *unit, bool has_tolerance, double tolerance, double start, bool has_stop, double stop),
        set_up(unit, has_tolerance, tolerance, start, has_stop, stop) == OK ? enter(unit, INITIALISING) : FAILED)
OFFERED(fmi3ExitInitializationMode, INITIALISING, (Unit *unit), start_run(unit))
OFFERED(fmi3Terminate, RUNNING, (Unit *unit), enter(unit, TERMINATED))

OFFERED(fmi3GetFloat64, ANY_MODE, (Unit *unit, const unsigned *references, size_t count, double *values, size_t size),
        IF_SCALAR(count == size, get_values(unit, references, count, values)))
OFFERED(fmi3SetFloat64, MAY_SET, (Unit *unit, const unsigned *references, size_t count, const double *values, size_t size),
        IF_SCALAR(count == size, set_values(unit, references, count, values)))
OFFERED(fmi3GetDirectionalDerivative, ANY_MODE,
        (Unit *unit, const unsigned *of, size_t n, const unsigned *by, size_t m, const double *seeds, size_t seed_count,
         double *changes, size_t change_count),
        IF_SCALAR(n == change_count && m == seed_count, get_changes(unit, of, n, by, m, seeds, changes)))
OFFERED(fmi3GetFMUState, ANY_MODE, (Unit *unit, State **saved), save_state(unit, saved))
OFFERED(fmi3SetFMUState, ANY_MODE, (Unit *unit, const State *saved), restore_state(unit, saved))
OFFERED(fmi3FreeFMUState, ANY_MODE, (Unit *unit, State **saved), free_state(saved))

/* Model exchange. An event only restarts the solver where a law jumps: the unit has no discrete states. */

static Status give_count(Unit *unit, size_t *place, size_t count)
{
    REQUIRE(place, "The place for the number is a null pointer.");
    *place = count;
    return OK;
}

OFFERED(fmi3EnterEventMode, CONTINUOUS, (Unit *unit), enter(unit, AT_EVENT))
OFFERED(fmi3EnterContinuousTimeMode, AT_EVENT, (Unit *unit), enter(unit, CONTINUOUS))
OFFERED(fmi3SetTime, EXCHANGING, (Unit *unit, double t), set_time(unit, t))
OFFERED(fmi3SetContinuousStates, EXCHANGING, (Unit *unit, const double *x, size_t count), set_states(unit, x, count))
OFFERED(fmi3GetContinuousStates, ANY_MODE, (Unit *unit, double *x, size_t count),
        FOR_EXCHANGE(get_per_state(unit, FIRST_STATE, x, count)))
OFFERED(fmi3GetContinuousStateDerivatives, ANY_MODE, (Unit *unit, double *rates, size_t count),
        FOR_EXCHANGE(get_per_state(unit, FIRST_DERIVATIVE, rates, count)))
OFFERED(fmi3GetNominalsOfContinuousStates, ANY_MODE, (Unit *unit, double *sizes, size_t count),
        FOR_EXCHANGE(get_nominals(unit, sizes, count)))
OFFERED(fmi3GetEventIndicators, ANY_MODE, (Unit *unit, double *indicators, size_t count),
        FOR_EXCHANGE(get_indicators(unit, indicators, count)))
OFFERED(fmi3GetNumberOfEventIndicators, ANY_MODE, (Unit *unit, size_t *count),
        FOR_EXCHANGE(give_count(unit, count, INDICATORS)))
OFFERED(fmi3GetNumberOfContinuousStates, ANY_MODE, (Unit *unit, size_t *count),
        FOR_EXCHANGE(give_count(unit, count, WITH_MASS)))

API(Status, fmi3UpdateDiscreteStates)(Unit *unit, bool *needs_iteration, bool *terminates, bool *nominals_changed,
                                      bool *states_changed, bool *has_next_time, double *next_time)
{
    ALLOWED_IN(AT_EVENT, fmi3UpdateDiscreteStates);
    REQUIRE(needs_iteration && terminates && nominals_changed && states_changed && has_next_time && next_time,
            "fmi3UpdateDiscreteStates got a null pointer.");
    *needs_iteration = *terminates = *nominals_changed = *states_changed = *has_next_time = false;
    *next_time = 0;
    return OK;
}

API(Status, fmi3CompletedIntegratorStep)(Unit *unit, bool forgets_the_past, bool *has_event, bool *terminates)
{
    ALLOWED_IN(CONTINUOUS, fmi3CompletedIntegratorStep);
    REQUIRE(has_event && terminates, "fmi3CompletedIntegratorStep got a null pointer.");
    *has_event = *terminates = false;
    return check_input_range(unit);
}

/* Co-simulation. */

API(Status, fmi3DoStep)(Unit *unit, double t, double duration, bool forgets_the_past, bool *has_event, bool *terminates,
                        bool *returned_early, double *reached)
{
    ALLOWED_IN(STEPPING, fmi3DoStep);
    REQUIRE(has_event && terminates && returned_early && reached, "fmi3DoStep got a null pointer.");
    Status status = do_step(unit, t, duration);
    *has_event = *terminates = *returned_early = false;
    *reached = unit->state.time;
    return status;
}

/* The standard asks for all other functions to be there. Their further arguments are never read. */

#define OF_OTHER_TYPE(type) \
    OFFERED(fmi3Get##type, ANY_MODE, (Unit *unit, const unsigned *references, size_t count), no_such_values(unit, count)) \
    OFFERED(fmi3Set##type, MAY_SET, (Unit *unit, const unsigned *references, size_t count), no_such_values(unit, count))
OF_OTHER_TYPE(Float32)
OF_OTHER_TYPE(Int8)
OF_OTHER_TYPE(UInt8)
OF_OTHER_TYPE(Int16)
OF_OTHER_TYPE(UInt16)
OF_OTHER_TYPE(Int32)
OF_OTHER_TYPE(UInt32)
OF_OTHER_TYPE(Int64)
OF_OTHER_TYPE(UInt64)
OF_OTHER_TYPE(Boolean)
OF_OTHER_TYPE(String)
OF_OTHER_TYPE(Binary)
OF_OTHER_TYPE(Clock)

NOT_OFFERED(fmi3GetNumberOfVariableDependencies, (Unit *unit))
NOT_OFFERED(fmi3GetVariableDependencies, (Unit *unit))
NOT_OFFERED(fmi3SerializedFMUStateSize, (Unit *unit))
NOT_OFFERED(fmi3SerializeFMUState, (Unit *unit))
NOT_OFFERED(fmi3DeserializeFMUState, (Unit *unit))
NOT_OFFERED(fmi3GetAdjointDerivative, (Unit *unit))
NOT_OFFERED(fmi3EnterConfigurationMode, (Unit *unit))
NOT_OFFERED(fmi3ExitConfigurationMode, (Unit *unit))
NOT_OFFERED(fmi3GetIntervalDecimal, (Unit *unit))
NOT_OFFERED(fmi3GetIntervalFraction, (Unit *unit))
NOT_OFFERED(fmi3GetShiftDecimal, (Unit *unit))
NOT_OFFERED(fmi3GetShiftFraction, (Unit *unit))
NOT_OFFERED(fmi3SetIntervalDecimal, (Unit *unit))
NOT_OFFERED(fmi3SetIntervalFraction, (Unit *unit))
NOT_OFFERED(fmi3SetShiftDecimal, (Unit *unit))
NOT_OFFERED(fmi3SetShiftFraction, (Unit *unit))
NOT_OFFERED(fmi3EvaluateDiscreteStates, (Unit *unit))
NOT_OFFERED(fmi3EnterStepMode, (Unit *unit))
NOT_OFFERED(fmi3GetOutputDerivatives, (Unit *unit))
NOT_OFFERED(fmi3ActivateModelPartition, (Unit *unit))
