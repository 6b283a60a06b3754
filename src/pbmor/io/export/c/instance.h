/* What FMI 2 and FMI 3 share. The including file has defined PREFIX if there is one, Callbacks, and say().
 *
 * No exported function calls another, since the loader may bind such a call to a different unit's library. */

/* Units that are linked into one program have a prefix for their functions. */
#ifdef PREFIX
#define JOINED(a, b) a##b
#define PREFIXED(a, b) JOINED(a, b)
#define NAMED(name) PREFIXED(PREFIX, name)
#else
#define NAMED(name) name
#endif
#if defined _WIN32 || defined __CYGWIN__
#define API(type, name) __declspec(dllexport) type NAMED(name)
#elif defined __GNUC__
#define API(type, name) __attribute__((visibility("default"))) type NAMED(name)
#else
#define API(type, name) type NAMED(name)
#endif

/* The standard's states that this unit can be in, as bits. Its steps are never discarded or left pending. */
enum { INSTANTIATED = 1, INITIALISING = 2, STEPPING = 4, AT_EVENT = 8, CONTINUOUS = 16, TERMINATED = 32, IN_ERROR = 64 };
enum { EXCHANGING = AT_EVENT | CONTINUOUS, RUNNING = STEPPING | EXCHANGING, ANY_MODE = 127 };
enum { MAY_SET = INSTANTIATED | INITIALISING | RUNNING };
enum { TIME = VARIABLES, FIRST_INDICATOR }; /* value references, which only FMI 3 lists */

static const double TIGHTEST_TOLERANCE = 1e-12;
static const double SOLVER_TOLERANCE = 1e-4; /* in model exchange, if the importer names none */
static const double SAME_TIME = 1e-6; /* of the time that has passed: importers add up steps, some in single precision */

/* All that changes. */
typedef struct {
    Plant plant;
    double time, start_time, stop_time; /* the time is NaN until the importer names it */
    int mode, has_left_input_range;
} State;

typedef struct {
    State state;
    Callbacks callbacks;
    int is_for_exchange;
    char name[]; /* as long as the importer's */
} Unit;

static Status warned(const Unit *unit, const char *message)
{
    say(&unit->callbacks, unit->name, WARNING, "logStatusWarning", message);
    return WARNING;
}

/* Afterwards, the unit can only be read, reset, freed, or set to a saved state. */
static Status failed(Unit *unit, const char *message)
{
    say(&unit->callbacks, unit->name, FAILED, "logStatusError", message);
    unit->state.mode = IN_ERROR;
    return FAILED;
}

/* These return from the function that they stand in. */
#define REQUIRE(condition, message) \
    do { if (!(condition)) return failed(unit, message); } while (0)
#define TRY(call) \
    do { Problem problem = call; REQUIRE(!problem, problem); } while (0)
#define ALLOWED_IN(modes, name) \
    do { \
        if (!unit) return FAILED; \
        REQUIRE(unit->state.mode & (modes), #name " is not allowed in the unit's present state."); \
    } while (0)

/* These define a function of the standard. */
#define OFFERED(name, modes, parameters, result) \
    API(Status, name) parameters { ALLOWED_IN(modes, name); return result; }
#define NOT_OFFERED(name, parameters) \
    API(Status, name) parameters { return unit ? failed(unit, #name " is not offered by this unit.") : FAILED; }
#define FOR_EXCHANGE(result) (unit->is_for_exchange ? result : failed(unit, "This instance is for co-simulation."))

static Status reset(Unit *unit)
{
    State *state = &unit->state;
    plant_reset(&state->plant);
    if (unit->is_for_exchange)
        state->plant.integrator.tolerance = SOLVER_TOLERANCE;
    state->time = NAN;
    state->start_time = 0;
    state->stop_time = INFINITY;
    state->mode = INSTANTIATED;
    state->has_left_input_range = 0;
    return OK;
}

static Unit *instantiate(const char *name, const char *token, const Callbacks *callbacks, int is_for_exchange)
{
    Unit *unit = NULL;
    if (!name || !name[strspn(name, " \t\r\n")])
        say(callbacks, "?", FAILED, "logStatusError", "An instance needs a name.");
    else if (!token || strcmp(token, GUID))
        say(callbacks, name, FAILED, "logStatusError", "This unit goes with its own modelDescription.xml.");
    else if (!(unit = calloc(1, sizeof *unit + strlen(name) + 1)))
        say(callbacks, name, FAILED, "logStatusError", "There is no memory left.");
    if (!unit)
        return NULL;
    if (callbacks)
        unit->callbacks = *callbacks;
    unit->is_for_exchange = is_for_exchange;
    strcpy(unit->name, name);
    reset(unit);
    return unit;
}

static Status enter(Unit *unit, int mode)
{
    unit->state.mode = mode;
    return OK;
}

static Status set_up(Unit *unit, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{
    REQUIRE(isfinite(start) && (!has_stop || stop >= start), "The start time must be finite, and not after the stop.");
    double loosest = unit->is_for_exchange ? 1 : LOOSEST_TOLERANCE;
    if (has_tolerance)
        unit->state.plant.integrator.tolerance = fmax(fmin(tolerance, loosest), TIGHTEST_TOLERANCE);
    unit->state.time = unit->state.start_time = start;
    unit->state.stop_time = has_stop ? stop : INFINITY;
    return OK;
}

static Status start_run(Unit *unit)
{
    TRY(update(&unit->state.plant, MATRICES));
    unit->state.plant.has_started = 1;
    return enter(unit, unit->is_for_exchange ? AT_EVENT : STEPPING);
}

/* It is called after whole steps, since a solver's trial values may lie anywhere. */
static Status check_input_range(Unit *unit)
{
    const double *u = unit->state.plant.integrator.u;
    for (int j = 0; j < RANGED_INPUTS && !unit->state.has_left_input_range; j++)
        if (u[j] < U_LOW[j] || u[j] > U_HIGH[j]) {
            unit->state.has_left_input_range = 1;
            return warned(unit, "An input lies outside the range that the model was reduced for. This is said only once.");
        }
    return OK;
}

static Status do_step(Unit *unit, double t, double duration)
{
    State *state = &unit->state;
    double rounding = SAME_TIME * (fabs(t - state->start_time) + duration) + ROUNDING * fabs(t);
    REQUIRE(duration > 0 && isfinite(t + duration), "A step needs a finite start, and a finite length above zero.");
    REQUIRE(!(fabs(t - state->time) > rounding), "A step must start where the last one ended, or at the start time.");
    REQUIRE(t + duration <= state->stop_time + rounding, "The step goes beyond the stop time.");
    TRY(plant_step(&state->plant, duration));
    state->time = t + duration;
    return check_input_range(unit);
}

/* The standard counts zero with the negative values, and wants no indicator to rest at it. */
static Status get_indicators(Unit *unit, double *values, size_t count)
{
    Plant *plant = &unit->state.plant;
    REQUIRE(count == INDICATORS && (values || !count), "The array is a null pointer, or has not one entry per indicator.");
    TRY(update(plant, CONSTRAINTS));
    event_indicators(plant->p, plant->integrator.u, plant->integrator.x, values);
    for (size_t k = 0; k < count; k++)
        values[k] = values[k] > 0 ? values[k] : fmin(values[k], -1e-100);
    return OK;
}

/* The standard has no reading before the initialisation. Importers do it to see start values, and it does no harm. */
static Status get_values(Unit *unit, const unsigned *references, size_t count, double *values)
{
    REQUIRE((references && values) || !count, "The references or the values are a null pointer.");
    for (size_t k = 0; k < count; k++) {
        if (references[k] == TIME)
            values[k] = isnan(unit->state.time) ? 0 : unit->state.time;
        else if (references[k] > TIME && references[k] < FIRST_INDICATOR + INDICATORS) {
            double all[INDICATORS + 1];
            if (get_indicators(unit, all, INDICATORS) != OK)
                return FAILED;
            values[k] = all[references[k] - FIRST_INDICATOR];
        } else
            TRY(plant_get(&unit->state.plant, references[k], values + k));
    }
    return OK;
}

static Status set_values(Unit *unit, const unsigned *references, size_t count, const double *values)
{
    REQUIRE((references && values) || !count, "The references or the values are a null pointer.");
    Status status = OK;
    for (size_t k = 0; k < count; k++) {
        unsigned j = references[k] - FIRST_PARAMETER;
        int is_new = is_parameter(references[k]) && unit->state.plant.p[j] != values[k];
        TRY(plant_set(&unit->state.plant, references[k], values[k]));
        if (is_new && (values[k] < P_LOW[j] || values[k] > P_HIGH[j]))
            status = warned(unit, "A parameter lies outside its range.");
    }
    return status;
}

static Status no_such_values(Unit *unit, size_t count)
{
    return count ? failed(unit, "All variables of this unit are real numbers in double precision.") : OK;
}

static Status set_time(Unit *unit, double t)
{
    REQUIRE(isfinite(t), "The time must be finite.");
    unit->state.time = t;
    return OK;
}

#define REQUIRE_ONE_PER_STATE(values, count) \
    REQUIRE(count == WITH_MASS && (values || !count), "The array is a null pointer, or has not one entry per state.")

/* Where a solver's trial leaves a law's domain, it is asked for a shorter step. */
static Status get_per_state(Unit *unit, unsigned first, double *values, size_t count)
{
    REQUIRE_ONE_PER_STATE(values, count);
    TRY(update(&unit->state.plant, MATRICES));
    for (unsigned i = 0; i < count; i++) {
        Problem problem = plant_get(&unit->state.plant, first + i, values + i);
        if (problem) {
            say(&unit->callbacks, unit->name, DISCARD, "logStatusDiscard", problem);
            return DISCARD;
        }
    }
    return OK;
}

static Status set_states(Unit *unit, const double *values, size_t count)
{
    REQUIRE_ONE_PER_STATE(values, count);
    for (unsigned i = 0; i < count; i++)
        TRY(plant_set(&unit->state.plant, FIRST_STATE + i, values[i]));
    return OK;
}

static Status get_nominals(Unit *unit, double *values, size_t count)
{
    REQUIRE_ONE_PER_STATE(values, count);
    for (size_t i = 0; i < count; i++)
        values[i] = NOMINAL[i];
    return OK;
}

static Status get_changes(Unit *unit, const unsigned *unknowns, size_t count, const unsigned *knowns, size_t known_count,
                          const double *seeds, double *changes)
{
    REQUIRE(((unknowns && changes) || !count) && ((knowns && seeds) || !known_count), "An array is a null pointer.");
    TRY(plant_changes(&unit->state.plant, unknowns, count, knowns, known_count, seeds, changes));
    return OK;
}

static Status save_state(Unit *unit, State **saved)
{
    REQUIRE(saved, "The place for the saved state is a null pointer.");
    REQUIRE(*saved || (*saved = malloc(sizeof **saved)), "There is no memory left.");
    **saved = unit->state;
    return OK;
}

static Status restore_state(Unit *unit, const State *saved)
{
    REQUIRE(saved, "The saved state is a null pointer.");
    unit->state = *saved;
    return OK;
}

static Status free_state(State **saved)
{
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return OK;
}
