/* The one gate for torque. It reads no clock and does no I/O.
 *
 * OFF --arm--> WAITING --all received, history full--> ON --stop--> FADING --> OFF
 * A fault in any of the middle three cuts the torque in that same step, and only exoloop_arm leaves FAULT. */
#include "exoloop.h"

#include <string.h>

#include "exo_inputs.h"
#include "exo_law.h"
#if EXOLOOP_ESTIMATES
#include "exo_estimate.h"
#endif

/* A lead or lag of the steps against their period is forgotten over this many. So a rate may be 5 % out. */
#define DRIFT_STEPS 100
#define MOST_DRIFT_US (5.0 * EXOLOOP_PERIOD_US)
#define LONGEST_STEP_S 0.02 /* a late step earns no bigger change of torque */

static exo_tick tick;
static struct {
    bool begun, stepped, timed;
    exoloop_state state;
    exo_trouble trouble;
    uint32_t last_us;
    uint64_t elapsed_us;
    double drift_us, waited_s, ramp, fade_left_s;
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
    }
}

static void trip(exoloop_fault fault, int signal)
{
    if (armed()) {
        guard.trouble = (exo_trouble){fault, signal};
        enter(EXOLOOP_FAULT);
    }
}

bool exoloop_begin(float mass_kg)
{
    memset(&guard, 0, sizeof guard);
    memset(&tick, 0, sizeof tick);
    tick.mass_kg = (double)mass_kg;
    guard.begun = tick.mass_kg >= EXO_LIGHTEST_KG && tick.mass_kg <= EXO_HEAVIEST_KG;
    exo_inputs_begin();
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
        guard.fade_left_s = EXO_FADE_S;
        enter(EXOLOOP_FADING);
    } else if (guard.state == EXOLOOP_WAITING) {
        enter(EXOLOOP_OFF);
    }
}

void exoloop_trip(void)
{
    trip(EXOLOOP_FAULT_TRIPPED, -1);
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
            trip(EXOLOOP_FAULT_LATE_STEP, -1);
        } else if (!(fabs(guard.drift_us) <= MOST_DRIFT_US)) {
            trip(EXOLOOP_FAULT_WRONG_RATE, -1);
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
            trip(trouble.fault, trouble.signal);
        }
        exo_law_reset();
        return false;
    }
    if (!exo_law_step(&tick, wanted_nm)) {
        return false;
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        if (!isfinite(wanted_nm[joint])) {
            trip(EXOLOOP_FAULT_NO_ESTIMATE, -1);
            return false;
        }
    }
    return true;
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
        tick.sent_nm[index] = exo_within(last_nm + change_nm, -most_nm, most_nm);
    }
}

static void fade(double gap_s)
{
    const double before_s = guard.fade_left_s;
    guard.fade_left_s -= gap_s;
    if (!(guard.fade_left_s > 0.0)) {
        enter(EXOLOOP_OFF);
        return;
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        tick.sent_nm[joint] *= guard.fade_left_s / before_s;
    }
}

static void admit(bool ready, const double *wanted_nm, double gap_s)
{
    const double step_s = exo_min(gap_s, LONGEST_STEP_S);
    if (guard.state == EXOLOOP_WAITING) {
        guard.waited_s += step_s;
        if (ready) {
            guard.ramp = 0.0;
            guard.enable_steps_left = EXO_ENABLE_STEPS;
            enter(EXOLOOP_ON);
        }
    }
    if (enabled() && !ready) {
        trip(EXOLOOP_FAULT_NO_ESTIMATE, -1);
    } else if (guard.state == EXOLOOP_ON) {
        limit(wanted_nm, step_s);
    } else if (guard.state == EXOLOOP_FADING) {
        fade(gap_s);
    }
}

void exoloop_step(const exoloop_inputs *inputs, uint32_t now_us, exoloop_outputs *outputs)
{
    double wanted_nm[EXOLOOP_JOINTS] = {0.0};
    bool ready = false;
    if (guard.begun) {
        const uint32_t gap_us = keep_time(now_us);
        ready = propose(exo_inputs_step(inputs, now_us, gap_us, tick.values), wanted_nm);
        admit(ready, wanted_nm, gap_us / 1e6);
        tick.index++;
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        outputs->torque_nm[joint] = (float)tick.sent_nm[joint];
        outputs->wanted_nm[joint] = ready ? (float)wanted_nm[joint] : NAN;
    }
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
    outputs->signal = guard.state == EXOLOOP_FAULT ? guard.trouble.signal : -1;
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

const char *exoloop_signal_name(int signal)
{
    return signal >= 0 && signal < EXOLOOP_SIGNALS ? exo_signals[signal].name : "";
}
