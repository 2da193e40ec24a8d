/* Phase from the time since heel strike, as in the runtime's gait estimator. */
#include "exo_contact.h"
#include "exo_gait.h"

#define SHORTEST_STRIDE_S 0.4
#define LATE_TOE_OFF 0.12   /* of a stride: a foot that stays down this much longer than before is standing */
#define LATEST_TOE_OFF 0.72 /* no earlier one is late: stance varies with the terrain */
#define MOST_UNEVEN 0.25
#define USUAL_ON_BOTH 0.12
#define HABIT_RATE 0.3 /* of the wearer's own stride time over the one that a treadmill's speed predicts */
#define MOST_HABIT 1.25

typedef struct {
    exo_stride *now;
    exo_contact contact;
    int32_t bout_strides, steady_strides;
    double began_s, stride_s, expected_s, stance_s, last_stance_s, late_stance_s, habit;
    bool hesitated, bridged;
} leg_state;

static exo_gait gait;
static leg_state legs[2];
static double landed_s, on_both_s[3]; /* how long both feet were down, in each of the last three steps */

static void end_bout(leg_state *leg)
{
    leg->now->phase = leg->expected_s = leg->began_s = EXO_UNKNOWN;
    leg->stance_s = leg->last_stance_s = leg->late_stance_s = EXO_UNKNOWN;
    leg->bout_strides = leg->steady_strides = 0;
    leg->now->share = 0.0;
}

void exo_gait_reset(void)
{
    end_bout(&legs[0]);
    end_bout(&legs[1]);
}

void exo_gait_begin(void)
{
    gait = (exo_gait){.mode = EXO_NO_MODE};
    for (int side = 0; side < 2; side++) {
        legs[side] = (leg_state){.now = &gait.legs[side], .stride_s = EXO_UNKNOWN, .habit = 1.0};
        exo_contact_begin(&legs[side].contact, exo_feet[side].kind);
    }
    landed_s = -EXO_FOREVER;
    on_both_s[0] = on_both_s[1] = on_both_s[2] = 0.0;
    exo_gait_reset();
}

/* No torque until the rhythm is back. The stride that is under way does not count. */
static void falter(leg_state *leg)
{
    leg->now->share = 0.0;
    leg->steady_strides = -1;
}

/* A foot stays down too long. No torque until a heel strike shows whether the rhythm has held. */
static void hesitate(leg_state *leg)
{
    leg->now->faltered = leg->hesitated = true;
    leg->now->share = 0.0;
}

static double next_stride_s(leg_state *leg, double before_s)
{
    const double usual_s = EXO_TREADMILL_STRIDE_S;
    if (usual_s == 0.0) {
        return (leg->stride_s + before_s) / 2;
    }
    const double habit = leg->habit + HABIT_RATE * (leg->stride_s / usual_s - leg->habit);
    leg->habit = exo_within(habit, 1 / MOST_HABIT, MOST_HABIT);
    return usual_s * leg->habit;
}

static void begin_stride(leg_state *leg)
{
    const double stride_s = leg->contact.strike_s - leg->began_s;
    leg->began_s = leg->contact.strike_s;
    leg->bridged = false;
    if (isnan(stride_s)) {
        return;
    }
    const double before_s = leg->bout_strides ? leg->stride_s : stride_s;
    /* The first stride of a bout has nothing to be compared with, and NaN lets it pass. */
    if (stride_s < SHORTEST_STRIDE_S || fabs(stride_s / leg->expected_s - 1) > EXO_STUMBLE) {
        leg->now->faltered = leg->steady_strides >= 0;
        falter(leg);
    }
    leg->stride_s = stride_s;
    leg->bout_strides++;
    leg->steady_strides++;
    leg->now->share = exo_within((leg->steady_strides + 1.0 - EXO_QUIET_STRIDES) / EXO_RAMP_STRIDES, 0.0, 1.0);
    leg->expected_s = next_stride_s(leg, before_s);
    const double longest_s = leg->bout_strides > 1 ? exo_max(leg->stance_s, leg->last_stance_s) : leg->stance_s;
    leg->late_stance_s = exo_max(longest_s + LATE_TOE_OFF * leg->expected_s, LATEST_TOE_OFF * leg->expected_s);
    leg->last_stance_s = leg->stance_s;
    leg->stance_s = 0.0;
}

static void step_leg(leg_state *leg, const exo_foot *foot, const exo_tick *tick)
{
    exo_stride *now = leg->now;
    now->faltered = leg->hesitated = false;
    now->struck = exo_contact_step(&leg->contact, foot->kind, tick->values[foot->signal], tick->mass_kg, tick->now_s);
    if (now->struck) {
        begin_stride(leg);
    }
    const double since_s = tick->now_s - leg->began_s, phase = since_s / leg->expected_s;
    if (since_s > EXO_LONGEST_STRIDE_S) {
        now->faltered = now->share > 0.0;
        end_bout(leg);
        return;
    }
    leg->stance_s = leg->contact.stance ? since_s : leg->stance_s;
    const bool overdue = phase > 1 + EXO_STUMBLE;
    now->phase = overdue ? EXO_UNKNOWN : exo_min(phase, 1.0);
    if (overdue && leg->steady_strides >= 0) {
        now->faltered = true;
        falter(leg);
    } else if (leg->stance_s > leg->late_stance_s && now->share > 0.0) {
        hesitate(leg);
    }
}

/* Whether both feet stay down for longer than in the last two steps, which is the first sign of a stop. */
static bool long_double_support(double now_s)
{
    if (gait.legs[0].struck || gait.legs[1].struck) {
        landed_s = now_s;
        on_both_s[0] = on_both_s[1];
        on_both_s[1] = on_both_s[2];
        on_both_s[2] = 0.0;
    }
    if (!(legs[0].contact.stance && legs[1].contact.stance)) {
        return false;
    }
    on_both_s[2] = now_s - landed_s;
    const leg_state *assisted = &legs[gait.legs[0].share > 0.0 ? 0 : 1];
    const double usual_s = exo_max(exo_max(on_both_s[0], on_both_s[1]), USUAL_ON_BOTH * assisted->expected_s);
    return assisted->now->share > 0.0 && on_both_s[2] > usual_s + LATE_TOE_OFF * assisted->expected_s;
}

/* Legs jerk in sitting down. With no quiet stride to show that, the other foot must have landed in turn. */
static void check_first_strides(leg_state *leg, const leg_state *other)
{
    if (EXO_QUIET_STRIDES == 1 && leg->now->struck && leg->now->share > 0.0 && leg->bout_strides <= 2) {
        const double since = (leg->contact.strike_s - other->contact.strike_s) / leg->stride_s;
        if (!(fabs(since - 0.5) < MOST_UNEVEN)) {
            leg->now->share = 0.0;
            leg->steady_strides = 0;
        }
    }
}

/* A switch that fails to close, once, is taken to have closed when it was due, if the other foot landed in turn. */
static void bridge(leg_state *leg, const leg_state *other, double now_s)
{
    const bool vouched = other->now->share > 0.0 && other->contact.strike_s > leg->contact.strike_s;
    const bool missed = !leg->contact.stance && now_s - leg->began_s > (1 + EXO_STUMBLE / 2) * leg->expected_s;
    if (vouched && missed && leg->now->share > 0.0 && !leg->bridged) {
        leg->contact.strike_s = leg->began_s + leg->expected_s;
        begin_stride(leg);
        leg->now->struck = leg->bridged = true;
        leg->now->phase = (now_s - leg->began_s) / leg->expected_s;
    }
}

static bool is_switch(int side)
{
    return exo_feet[side].kind == EXO_FOOT_SWITCH || exo_feet[side].kind == EXO_FOOT_HEEL;
}

const exo_gait *exo_gait_step(const exo_tick *tick)
{
    bool faltered = false, stumbled = false;
    for (int side = 0; side < 2; side++) {
        if (exo_feet[side].kind != EXO_FOOT_UNSENSED) {
            step_leg(&legs[side], &exo_feet[side], tick);
            faltered = faltered || gait.legs[side].faltered;
            stumbled = stumbled || (gait.legs[side].faltered && !legs[side].hesitated);
        }
    }
    if (exo_feet[0].kind != EXO_FOOT_UNSENSED && exo_feet[1].kind != EXO_FOOT_UNSENSED) {
        faltered = long_double_support(tick->now_s) || faltered;
        check_first_strides(&legs[0], &legs[1]);
        check_first_strides(&legs[1], &legs[0]);
    }
    if (is_switch(0) && is_switch(1)) {
        bridge(&legs[0], &legs[1], tick->now_s);
        bridge(&legs[1], &legs[0], tick->now_s);
    }
    for (leg_state *leg = legs; faltered && leg < legs + 2; leg++) { /* one leg's trouble is the other's too */
        if (stumbled && (leg->hesitated || !leg->now->faltered)) {
            leg->now->faltered = true;
            falter(leg);
        } else if (!leg->now->faltered) {
            hesitate(leg);
        }
    }
    return &gait;
}
