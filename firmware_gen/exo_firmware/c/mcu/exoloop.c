/* The one gate for torque. It reads no clock and does no I/O.
 *
 * OFF --arm--> WAITING --all received, history full--> ON --stop--> FADING --> OFF
 * A fault in any of the middle three leads to FAULT, through FADING if the torque can be ended gently.
 * Only exoloop_arm leaves FAULT. */
#include "exoloop.h"

#include <string.h>

#include "exo_bounds.h"
#include "exo_constants.h"
#include "exo_inputs.h"
#include "exo_law.h"
#if EXOLOOP_ESTIMATES
#include "exo_estimate.h"
#endif

/* A lead or lag of the steps against their period is forgotten over this many. So a rate may be 5 % out. */
#define DRIFT_STEPS 100
#define MOST_DRIFT_US (5.0 * EXOLOOP_PERIOD_US)

static exo_tick tick;
static struct {
    bool begun, stepped, timed;
    exoloop_state state;
    exo_trouble trouble;
    uint32_t last_us;
    uint64_t elapsed_us;
    double drift_us, waited_s, ramp;
    double fade_left_s[EXOLOOP_JOINTS];
    exoloop_limit limited_by[EXOLOOP_JOINTS];
    int enable_steps_left;
} guard;

static bool enabled(void)
{
    return guard.state == EXOLOOP_ON || guard.state == EXOLOOP_FADING;
}

static bool armed(void)
{
    return enabled() || guard.state == EXOLOOP_WAITING;
}

static void enter(exoloop_state state)
{
    guard.state = state;
    for (int joint = 0; !enabled() && joint < EXOLOOP_JOINTS; joint++) {
        tick.sent_nm[joint] = 0.0;
        guard.limited_by[joint] = EXOLOOP_LIMIT_NONE;
    }
}

/* A wearer may be leaning on a leg in stance, so it has a time of its own. A fade under way can only be shortened. */
static void begin_fade(exo_fade fade)
{
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        double fade_s = exo_bounds_in_stance(joint) ? fade.stance_s : fade.swing_s;
        if (guard.state == EXOLOOP_FADING) {
            fade_s = exo_min(fade_s, guard.fade_left_s[joint]);
        }
        guard.fade_left_s[joint] = fade_s;
    }
    enter(EXOLOOP_FADING);
}

static bool faulted(void)
{
    return guard.trouble.fault != EXOLOOP_FAULT_NONE;
}

/* The first fault is the one that is reported. */
static void trip(exoloop_fault fault, int signal, exo_fade fade)
{
    if (!armed()) {
        return;
    }
    if (!faulted()) {
        guard.trouble = (exo_trouble){fault, signal};
    }
    if (enabled() && fade.stance_s > 0.0) {
        begin_fade(fade);
    } else {
        enter(EXOLOOP_FAULT);
    }
}

static void trip_on_signal(exoloop_fault fault, int signal)
{
    const bool wrong = fault == EXOLOOP_FAULT_NOT_FINITE || fault == EXOLOOP_FAULT_RANGE;
    const int joint = exo_signals[signal].joint;
    if (joint == EXO_NO_JOINT) {
        trip(fault, signal, wrong ? EXO_FADE_WRONG_VALUE : EXO_FADE_SILENT_SENSOR);
        return;
    }
    trip(fault, signal, wrong ? EXO_FADE_WRONG_VALUE : EXO_FADE_SILENT_MOTOR);
    guard.fade_left_s[joint] = 0.0; /* its motor cannot be relied on to fade */
}

/* Only one signal is blamed, but every joint that is at fault must be cut. */
static void trip_on_inputs(exo_trouble blamed)
{
    trip_on_signal(blamed.fault, blamed.signal);
    for (int signal = 0; signal < EXOLOOP_ALL_SIGNALS; signal++) {
        const exoloop_fault fault = exo_inputs_reading(signal)->fault;
        if (fault != EXOLOOP_FAULT_NONE) {
            trip_on_signal(fault, signal);
        }
    }
}

bool exoloop_begin(float mass_kg)
{
    memset(&guard, 0, sizeof guard);
    memset(&tick, 0, sizeof tick);
    tick.mass_kg = (double)mass_kg;
    guard.begun = tick.mass_kg >= EXO_LIGHTEST_KG && tick.mass_kg <= EXO_HEAVIEST_KG;
    exo_inputs_begin();
    exo_bounds_begin();
    exo_law_begin();
    return guard.begun;
}

bool exoloop_arm(void)
{
    if (!guard.begun || armed()) {
        return false;
    }
    exo_law_reset(); /* its history may hold samples from a failed sensor */
    guard.trouble.fault = EXOLOOP_FAULT_NONE;
    guard.timed = false;
    guard.drift_us = guard.waited_s = 0.0;
    enter(EXOLOOP_WAITING);
    return true;
}

void exoloop_stop(void)
{
    if (guard.state == EXOLOOP_ON) {
        begin_fade((exo_fade){EXO_FADE_S, EXO_FADE_S});
    } else if (guard.state == EXOLOOP_WAITING) {
        enter(EXOLOOP_OFF);
    }
}

void exoloop_trip(void)
{
    trip(EXOLOOP_FAULT_TRIPPED, -1, EXO_FADE_NONE);
}

/* Returns the time since the step before. It is unsigned: right when the clock wraps, and huge if it runs back. */
static uint32_t keep_time(uint32_t now_us)
{
    const uint32_t gap_us = guard.stepped ? now_us - guard.last_us : 0;
    guard.elapsed_us += gap_us;
    tick.now_s = (double)guard.elapsed_us / 1e6;
    if (guard.timed) {
        guard.drift_us += (double)gap_us - EXOLOOP_PERIOD_US - guard.drift_us / DRIFT_STEPS;
        if (gap_us > EXO_LATEST_US) {
            trip(EXOLOOP_FAULT_LATE_STEP, -1, EXO_FADE_LATE_STEP);
        }
        if (!(fabs(guard.drift_us) <= MOST_DRIFT_US)) {
            trip(EXOLOOP_FAULT_WRONG_RATE, -1, EXO_FADE_NONE); /* this clock cannot time a fade */
        }
    }
    guard.last_us = now_us;
    guard.stepped = guard.timed = true;
    return gap_us;
}

/* Returns whether wanted_nm holds a finite torque for every joint. The control law also runs while disarmed. */
static bool propose(exo_trouble trouble, double *wanted_nm)
{
    if (trouble.fault != EXOLOOP_FAULT_NONE) {
        const bool starting = guard.state == EXOLOOP_WAITING && guard.waited_s <= EXO_START_S;
        if (!(starting && trouble.fault == EXOLOOP_FAULT_NEVER_HEARD)) {
            trip_on_inputs(trouble);
        }
        exo_law_reset();
        return false;
    }
    if (!exo_law_step(&tick, wanted_nm)) {
        return false;
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        if (!isfinite(wanted_nm[joint])) {
            trip(EXOLOOP_FAULT_NO_ESTIMATE, -1, EXO_FADE_WRONG_VALUE);
            return false;
        }
    }
    return true;
}

/* The last step for any torque. */
static void let_through(int joint, double torque_nm)
{
    const exo_bounded bounded = exo_bounds_apply(joint, torque_nm);
    tick.sent_nm[joint] = bounded.torque_nm;
    guard.limited_by[joint] = bounded.by;
}

static void limit(const double *wanted_nm, double step_s)
{
    if (guard.enable_steps_left > 0) {
        guard.enable_steps_left--;
        return;
    }
    guard.ramp = exo_min(1.0, guard.ramp + step_s / EXO_RAMP_S);
    for (int index = 0; index < EXOLOOP_JOINTS; index++) {
        const double most_nm = exo_joints[index].usable_nm, last_nm = tick.sent_nm[index];
        const double most_change_nm = exo_joints[index].slew_limit_nm_s * step_s;
        const double aim_nm = guard.ramp * exo_within(wanted_nm[index], -most_nm, most_nm);
        const double change_nm = exo_within(aim_nm - last_nm, -most_change_nm, most_change_nm);
        let_through(index, exo_within(last_nm + change_nm, -most_nm, most_nm));
    }
}

static void fade(double gap_s)
{
    double release_in_s = 0.0;
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        const double before_s = guard.fade_left_s[joint];
        const double left_s = before_s - gap_s;
        const double scale = left_s > 0.0 ? left_s / before_s : 0.0;
        let_through(joint, tick.sent_nm[joint] * scale);
        guard.fade_left_s[joint] = left_s;
        release_in_s = exo_max(release_in_s, left_s);
    }
    const double next_late_s = gap_s - release_in_s; /* how late the release would be, after another such step */
    if (!(release_in_s > 0.0 && next_late_s < EXO_FADE_LATEST_RELEASE_S)) {
        enter(faulted() ? EXOLOOP_FAULT : EXOLOOP_OFF);
    }
}

static void admit(bool ready, const double *wanted_nm, double gap_s, double step_s)
{
    if (guard.state == EXOLOOP_WAITING) {
        guard.waited_s += step_s;
        if (ready) {
            guard.ramp = 0.0;
            guard.enable_steps_left = EXO_ENABLE_STEPS;
            enter(EXOLOOP_ON);
        }
    }
    if (guard.state == EXOLOOP_ON) {
        if (ready) {
            limit(wanted_nm, step_s);
        } else {
            trip(EXOLOOP_FAULT_NO_ESTIMATE, -1, EXO_FADE_NO_ESTIMATE);
        }
    }
    if (guard.state == EXOLOOP_FADING) {
        fade(gap_s);
    }
}

void exoloop_step(const exoloop_inputs *inputs, uint32_t now_us, exoloop_outputs *outputs)
{
    double wanted_nm[EXOLOOP_JOINTS] = {0.0};
    bool ready = false;
    if (guard.begun) {
        const uint32_t gap_us = keep_time(now_us);
        const double gap_s = gap_us / 1e6;
        const double step_s = exo_min(gap_s, EXO_GUARD_LONGEST_STEP_S); /* a late step earns no bigger change */
        const exo_trouble trouble = exo_inputs_step(inputs, now_us, gap_us, tick.values);
        exo_bounds_step(&tick, step_s);
        ready = propose(trouble, wanted_nm);
        admit(ready, wanted_nm, gap_s, step_s);
        tick.index++;
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        outputs->torque_nm[joint] = (float)tick.sent_nm[joint];
        outputs->wanted_nm[joint] = ready ? (float)wanted_nm[joint] : NAN;
        outputs->limited_by[joint] = guard.limited_by[joint];
    }
    exo_bounds_report(outputs);
#if EXOLOOP_ESTIMATES
    for (int leg = 0; leg < 2; leg++) {
        for (int index = 0; index < EXOLOOP_ESTIMATES; index++) {
            outputs->estimates[leg][index] = exo_estimate_full() ? (float)exo_estimate(leg, index) : NAN;
        }
    }
#endif
    outputs->enabled = enabled();
    outputs->state = guard.state;
    outputs->fault = guard.trouble.fault;
    outputs->signal = faulted() ? guard.trouble.signal : -1;
}

const char *exoloop_fault_text(exoloop_fault fault)
{
    switch (fault) {
    case EXOLOOP_FAULT_NONE:
        return "no fault";
    case EXOLOOP_FAULT_NEVER_HEARD:
        return "a signal was never given; call exoloop_put for each";
    case EXOLOOP_FAULT_STALE:
        return "a signal went silent; check its sensor's power and link";
    case EXOLOOP_FAULT_FROZEN:
        return "an IMU keeps repeating one sample; restart it";
    case EXOLOOP_FAULT_NOT_FINITE:
        return "a signal is not a number; check its driver";
    case EXOLOOP_FAULT_RANGE:
        return "a signal is outside its range; check its unit, sign and zero";
    case EXOLOOP_FAULT_LATE_STEP:
        return "a step came late; find what blocks the loop";
    case EXOLOOP_FAULT_WRONG_RATE:
        return "the steps do not keep their rate; make one every EXOLOOP_PERIOD_US";
    case EXOLOOP_FAULT_NO_ESTIMATE:
        return "the law has no torque to give, as when inputs are far from all that the network knows";
    case EXOLOOP_FAULT_TRIPPED:
        return "the sketch called exoloop_trip";
    }
    return "an unknown fault";
}

const char *exoloop_limit_text(exoloop_limit by)
{
    switch (by) {
    case EXOLOOP_LIMIT_NONE:
        return "the torque is not held back";
    case EXOLOOP_LIMIT_NO_FOOT_DOWN:
        return "neither foot is on the ground";
    case EXOLOOP_LIMIT_RUNAWAY:
        return "the motor was speeding the joint up with little to resist it; if this recurs, check the straps";
    case EXOLOOP_LIMIT_FOOT_LOAD:
        return "the ankle's foot bears too little load";
    case EXOLOOP_LIMIT_PUSHED_OFF:
        return "the ankle has pushed off";
    case EXOLOOP_LIMIT_OLD_SAMPLE:
        return "the latest sample of the ankle or its foot is too old";
    }
    return "an unknown limit";
}

const char *exoloop_signal_name(int signal)
{
    return signal >= 0 && signal < EXOLOOP_ALL_SIGNALS ? exo_signals[signal].name : "";
}
