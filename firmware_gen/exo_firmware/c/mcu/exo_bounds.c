/* The runtime's safety/feet.py, runaway.py, ankle.py and bounds.py, in that order. exo_constants.h has their numbers. */
#include "exo_bounds.h"

#include <string.h>

#include "exo_constants.h"
#include "exo_contact.h"
#include "exo_inputs.h"

/* What the guard knows of a foot. It reads the sensor itself, since it cannot rely on a control law's estimates. */
typedef struct {
    exo_contact contact;
    bool sensed, weighs, down, may_fly;
    double weight_n, overdue_s;
    double load;   /* as a fraction of body weight; a closed switch reads 1 */
    double down_s; /* when it was last on the ground */
    double leapt_s;
} foot_state;

typedef struct {
    bool bear_body, may_fly;
    bool idle;       /* the wearer takes no step, and may be standing, sitting or climbing out */
    double active_s; /* when their loads last showed a step or a leap */
    double aloft_s;  /* for how long neither has been down, as far as that is known */
} both_feet;

typedef struct {
    double backward_rad_s, forward_rad_s;
} fastest_speeds;

typedef struct {
    double smooth_rad_s, span_s, cut_s;
    double peak_rad_s;            /* of the movement under way, signed */
    fastest_speeds usual, before; /* of whole movements, in this span of time and the last */
} runaway_state;

typedef struct {
    double fastest_rad_s, fastest_s, measured_s;
    double newest_s, middle_s, oldest_s; /* the last three swings' delays */
    double seconds;
} contact_delay;

typedef struct {
    contact_delay delay;
    double smooth_load, scale, top_rad, held_until_s;
    bool pushing_off;
    exoloop_limit held_for;
} ankle_state;

static struct {
    double now_s, step_s;
    foot_state feet[2];
    both_feet both;
    ankle_state ankles[2];
    runaway_state runaways[EXOLOOP_JOINTS];
    exo_bounded lowest[EXOLOOP_JOINTS], highest[EXOLOOP_JOINTS];
} bounds;

void exo_bounds_begin(void)
{
    memset(&bounds, 0, sizeof bounds);
    for (int leg = 0; leg < 2; leg++) {
        exo_contact_begin(&bounds.feet[leg].contact, EXO_FOOT_INSOLE);
        bounds.feet[leg].down_s = -EXO_FOREVER;
        bounds.feet[leg].leapt_s = -EXO_FOREVER;
        bounds.ankles[leg].top_rad = -EXO_FOREVER;
        bounds.ankles[leg].delay.fastest_s = -EXO_FOREVER;
        bounds.ankles[leg].delay.measured_s = -EXO_FOREVER;
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        bounds.runaways[joint].cut_s = -EXO_FOREVER;
    }
}

/* 1 up to `full`, and 0 from `none` on and for NaN. */
static double fading(double value, double full, double none)
{
    return value < none ? exo_min((none - value) / (none - full), 1.0) : 0.0;
}

static void step_foot(foot_state *foot, const exo_foot_sensor *sensor, double mass_kg)
{
    if (sensor->signal == EXO_NO_SIGNAL) {
        return;
    }
    const exo_reading *reading = exo_inputs_reading(sensor->signal);
    if (!reading->received) {
        return;
    }
    foot->sensed = true;
    foot->weighs = sensor->weighs;
    foot->weight_n = mass_kg * EXO_GRAVITY_M_S2;
    foot->overdue_s = reading->age_s - sensor->period_s;
    const double load = foot->weighs ? reading->value / foot->weight_n : reading->value;
    exo_contact_step_load(&foot->contact, load, bounds.now_s);
    foot->load = load - foot->contact.load.floor;
    foot->down = foot->contact.stance;
    if (foot->down) {
        foot->down_s = bounds.now_s;
    }
    if (foot->load > EXO_FEET_LEAPING) {
        foot->leapt_s = bounds.now_s;
    }
    foot->may_fly = !foot->weighs || bounds.now_s - foot->leapt_s < EXO_FEET_LEAP_S;
}

static void step_both_feet(both_feet *both, const foot_state *left, const foot_state *right)
{
    const double total = left->load + right->load;
    const bool known = EXO_STANDS && left->sensed && right->sensed;
    const bool quiet = total < EXO_FEET_THRUST && fabs(left->load - right->load) < EXO_FEET_ALIKE;
    both->bear_body = total > EXO_FEET_BORNE;
    both->may_fly = left->may_fly || right->may_fly;
    if (!(known && quiet) || both->may_fly) {
        both->active_s = bounds.now_s;
    }
    both->idle = bounds.now_s - both->active_s > EXO_FEET_IDLE_S;
    both->aloft_s = known ? bounds.now_s - exo_max(left->down_s, right->down_s) : 0.0;
}

/* A wearer's own swings can be as fast as a runaway. But they repeat, so the latest ones set what is allowed. */
static void remember_speed(runaway_state *runaway, double speed_rad_s)
{
    if (bounds.now_s - runaway->span_s > EXO_RUNAWAY_SPAN_S) {
        runaway->span_s = bounds.now_s;
        runaway->before = runaway->usual;
        runaway->usual = (fastest_speeds){0.0, 0.0};
    }
    if (speed_rad_s * runaway->peak_rad_s < 0.0) {
        runaway->usual.forward_rad_s = exo_max(runaway->usual.forward_rad_s, runaway->peak_rad_s);
        runaway->usual.backward_rad_s = exo_max(runaway->usual.backward_rad_s, -runaway->peak_rad_s);
        runaway->peak_rad_s = 0.0;
    }
    if (fabs(speed_rad_s) > fabs(runaway->peak_rad_s)) {
        runaway->peak_rad_s = speed_rad_s;
    }
}

static double most_speed_rad_s(const runaway_state *runaway, double speed_rad_s)
{
    const double forward_rad_s = exo_max(runaway->usual.forward_rad_s, runaway->before.forward_rad_s);
    const double backward_rad_s = exo_max(runaway->usual.backward_rad_s, runaway->before.backward_rad_s);
    const double usual_rad_s = signbit(speed_rad_s) ? backward_rad_s : forward_rad_s;
    return exo_max(EXO_RUNAWAY_RAD_S, EXO_RUNAWAY_FASTER * usual_rad_s);
}

/* Whether a joint's motor is speeding it up, with nothing to resist it. */
static bool runs_away(int index, double speed_rad_s, double acceleration_rad_s2, double sent_nm)
{
    if (!(fabs(sent_nm) > EXO_RUNAWAY_LEAST_NM && sent_nm * speed_rad_s > 0.0)) {
        return false;
    }
    const double gain_rad_s2 = signbit(speed_rad_s) ? -acceleration_rad_s2 : acceleration_rad_s2;
    const bool quickly = gain_rad_s2 > EXO_RUNAWAY_LEAST_RAD_S2;
    const bool unresisted = quickly && exo_joints[index].frame_kg_m2 * gain_rad_s2 > fabs(sent_nm);
    const double coming_rad_s = fabs(speed_rad_s) + gain_rad_s2 * EXO_RUNAWAY_AHEAD_S;
    if (bounds.both.idle) {
        const bool deserted = quickly && !bounds.both.bear_body;
        return (unresisted || deserted) && coming_rad_s > EXO_RUNAWAY_IDLE_FRACTION * EXO_RUNAWAY_RAD_S;
    }
    if (bounds.feet[exo_joints[index].leg].down) {
        return false;
    }
    return unresisted && coming_rad_s > most_speed_rad_s(&bounds.runaways[index], speed_rad_s);
}

/* The fraction of its limit that a joint may have. */
static double runaway_scale(int index, double sent_nm)
{
    runaway_state *runaway = &bounds.runaways[index];
    const double speed_rad_s = exo_inputs_reading(exo_joints[index].velocity)->value;
    if (!isfinite(speed_rad_s)) {
        return 0.0;
    }
    const double acceleration_rad_s2 = (speed_rad_s - runaway->smooth_rad_s) / (EXO_RUNAWAY_RATE_S + bounds.step_s);
    runaway->smooth_rad_s += acceleration_rad_s2 * bounds.step_s;
    remember_speed(runaway, speed_rad_s);
    if (runs_away(index, speed_rad_s, acceleration_rad_s2, sent_nm)) {
        runaway->cut_s = bounds.now_s;
    }
    const bool stood_on = bounds.feet[exo_joints[index].leg].down && bounds.both.bear_body;
    if (stood_on && bounds.now_s - runaway->cut_s > EXO_RUNAWAY_SHORTEST_OFF_S) {
        runaway->cut_s = -EXO_FOREVER;
    }
    const double returning_s = bounds.now_s - runaway->cut_s - EXO_RUNAWAY_OFF_S;
    return exo_within(returning_s / EXO_RUNAWAY_RETURN_S, 0.0, 1.0);
}

/* How late a foot's sensor shows toe-off, against the ankle's motion. It is the median of the last three swings. */
static void measure_delay(contact_delay *delay, const foot_state *foot, double falling_rad_s)
{
    const bool forgotten = bounds.now_s - delay->fastest_s > EXO_ANKLE_LONGEST_DELAY_S + EXO_ANKLE_SWING_S;
    if (falling_rad_s > delay->fastest_rad_s || forgotten) {
        delay->fastest_rad_s = falling_rad_s;
        delay->fastest_s = bounds.now_s;
    }
    const double lifted_s = foot->down_s;
    if (lifted_s == delay->measured_s || bounds.now_s - lifted_s < EXO_ANKLE_SWING_S) {
        return;
    }
    delay->measured_s = lifted_s;
    if (delay->fastest_rad_s > EXO_ANKLE_LEAST_PUSH_OFF_RAD_S) {
        delay->oldest_s = delay->middle_s;
        delay->middle_s = delay->newest_s;
        delay->newest_s = exo_max(lifted_s - delay->fastest_s - EXO_ANKLE_TOE_OFF_AFTER_S, 0.0);
        const double low_s = exo_min(delay->oldest_s, delay->middle_s);
        const double high_s = exo_max(delay->oldest_s, delay->middle_s);
        delay->seconds = exo_within(delay->newest_s, low_s, high_s);
    }
}

static double motion_scale(ankle_state *ankle, const exo_joint *joint, double ahead_s)
{
    const double angle_rad = exo_inputs_reading(joint->angle)->value;
    const double falling_rad_s = -exo_inputs_reading(joint->velocity)->value;
    if (!isfinite(angle_rad + falling_rad_s)) {
        return 0.0;
    }
    measure_delay(&ankle->delay, &bounds.feet[joint->leg], falling_rad_s);
    ankle->pushing_off = falling_rad_s > EXO_ANKLE_BRISK_RAD_S;
    ankle->top_rad = exo_max(angle_rad, ankle->top_rad - EXO_ANKLE_SLOW_RAD_S * bounds.step_s);
    ankle->top_rad = exo_min(ankle->top_rad, angle_rad + EXO_ANKLE_DEEPEST_RAD);
    const double going_on_rad_s = exo_within(falling_rad_s, 0.0, EXO_ANKLE_MOST_AHEAD_RAD_S);
    const double coming_rad = ankle->top_rad - angle_rad + going_on_rad_s * ahead_s;
    return fading(coming_rad, EXO_ANKLE_FULL_RAD, EXO_ANKLE_NONE_RAD);
}

static double pull_by_load_nm(ankle_state *ankle, const foot_state *foot, double ahead_s)
{
    if (!foot->sensed) {
        return EXO_FOREVER;
    }
    if (!(foot->down && isfinite(foot->load))) {
        ankle->smooth_load = 0.0;
        return 0.0;
    }
    if (!foot->weighs) {
        return EXO_FOREVER;
    }
    const double change_per_s = (foot->load - ankle->smooth_load) / (EXO_ANKLE_LOAD_RATE_S + bounds.step_s);
    ankle->smooth_load += change_per_s * bounds.step_s;
    if (ankle->pushing_off) { /* the load falls in mid-stance too, but not on to zero */
        ahead_s += exo_max(ankle->delay.seconds - EXO_ANKLE_DELAY_SPREAD_S, 0.0);
    }
    const double coming_load = foot->load + exo_min(change_per_s, 0.0) * ahead_s;
    return EXO_ANKLE_LEVER_M * foot->weight_n * coming_load;
}

/* The age of the oldest sample that an ankle's bound rests on. */
static double oldest_sample_s(const exo_joint *joint)
{
    const double angle_s = exo_inputs_reading(joint->angle)->age_s;
    const double velocity_s = exo_inputs_reading(joint->velocity)->age_s;
    return exo_max(exo_max(angle_s, velocity_s), bounds.feet[joint->leg].overdue_s);
}

/* How hard an ankle may be plantarflexed. Its foot's load and its own motion can each end the pull by toe-off. */
static exo_bounded most_pull(const exo_joint *joint, double pull_nm)
{
    ankle_state *ankle = &bounds.ankles[joint->leg];
    const double age_s = oldest_sample_s(joint);
    const double ahead_s = EXO_TOE_OFF_MARGIN_S + exo_min(age_s, EXO_ANKLE_STALE_S);
    const double by_age = fading(age_s, EXO_ANKLE_FRESH_S, EXO_ANKLE_STALE_S);
    const double by_motion = motion_scale(ankle, joint, ahead_s);
    double scale = exo_min(by_age, by_motion);
    if (bounds.now_s < ankle->held_until_s) {
        scale = exo_min(scale, ankle->scale);
    } else {
        ankle->held_for = by_age < by_motion ? EXOLOOP_LIMIT_OLD_SAMPLE : EXOLOOP_LIMIT_PUSHED_OFF;
        if (scale < EXO_ANKLE_HELD_SCALE && pull_nm > EXO_ANKLE_SWING_NM) {
            ankle->held_until_s = bounds.now_s + EXO_ANKLE_HOLD_S;
        }
    }
    ankle->scale = scale;
    exo_bounded most = {scale * joint->usable_nm, ankle->held_for};
    const double by_load_nm = pull_by_load_nm(ankle, &bounds.feet[joint->leg], ahead_s);
    if (by_load_nm < most.torque_nm) {
        most = (exo_bounded){by_load_nm, EXOLOOP_LIMIT_FOOT_LOAD};
    }
    most.torque_nm = exo_max(most.torque_nm, EXO_ANKLE_SWING_NM);
    return most;
}

static void step_joint(int index, double sent_nm, double by_ground)
{
    const exo_joint *joint = &exo_joints[index];
    /* A push-off is meant to speed the ankle up. */
    const double driving_nm = joint->ankle ? exo_max(sent_nm, 0.0) : sent_nm;
    const double by_runaway = runaway_scale(index, driving_nm);
    exo_bounded most = {by_ground * joint->usable_nm, EXOLOOP_LIMIT_NO_FOOT_DOWN};
    if (by_runaway < by_ground) {
        most = (exo_bounded){by_runaway * joint->usable_nm, EXOLOOP_LIMIT_RUNAWAY};
    }
    bounds.highest[index] = most;
    if (joint->ankle) {
        const exo_bounded pull = most_pull(joint, -sent_nm);
        if (pull.torque_nm < most.torque_nm) {
            most = pull;
        }
    }
    bounds.lowest[index] = (exo_bounded){-most.torque_nm, most.by};
}

void exo_bounds_step(const exo_tick *tick, double step_s)
{
    bounds.now_s = tick->now_s;
    bounds.step_s = step_s;
    for (int leg = 0; leg < 2; leg++) {
        step_foot(&bounds.feet[leg], &exo_foot_sensors[leg], tick->mass_kg);
    }
    step_both_feet(&bounds.both, &bounds.feet[0], &bounds.feet[1]);
    const double allowed_s = bounds.both.may_fly ? EXO_BOUNDS_FLIGHT_S : EXO_BOUNDS_STUMBLE_S;
    const double by_ground = fading(bounds.both.aloft_s, allowed_s, allowed_s + EXO_BOUNDS_ALOFT_FADE_S);
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        step_joint(joint, tick->sent_nm[joint], by_ground);
    }
}

exo_bounded exo_bounds_apply(int joint, double torque_nm)
{
    if (torque_nm < bounds.lowest[joint].torque_nm) {
        return bounds.lowest[joint];
    }
    if (torque_nm > bounds.highest[joint].torque_nm) {
        return bounds.highest[joint];
    }
    return (exo_bounded){torque_nm, EXOLOOP_LIMIT_NONE};
}

bool exo_bounds_in_stance(int joint)
{
    const foot_state *foot = &bounds.feet[exo_joints[joint].leg];
    return foot->down || !foot->sensed;
}

void exo_bounds_report(exoloop_outputs *outputs)
{
    for (int leg = 0; leg < 2; leg++) {
        outputs->foot_sensed[leg] = bounds.feet[leg].sensed;
        outputs->contact_delay_s[leg] = (float)bounds.ankles[leg].delay.seconds;
    }
}
