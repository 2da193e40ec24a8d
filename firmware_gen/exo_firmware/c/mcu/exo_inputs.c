/* Each check asks whether a value is good, since NaN fails every comparison. */
#include "exo_inputs.h"

#include <string.h>

#include "blocks.h"

static struct {
    exoloop_sample last[EXOLOOP_ALL_SIGNALS];
    bool expired[EXOLOOP_ALL_SIGNALS];
    uint64_t still_us[EXOLOOP_ALL_SIGNALS]; /* by the first signal of each IMU */
    exo_reading readings[EXOLOOP_ALL_SIGNALS];
    velocity_filter_state filters[EXOLOOP_JOINTS];
} seen;

void exo_inputs_begin(void)
{
    memset(&seen, 0, sizeof seen);
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        velocity_filter_init(&seen.filters[joint]);
    }
}

static bool in_range(int index, float value)
{
    return value >= exo_signals[index].low && value <= exo_signals[index].high;
}

static exoloop_fault judge(int index, exoloop_sample sample, uint32_t now_us)
{
    const exo_signal *signal = &exo_signals[index];
    if (!sample.heard) {
        /* An optional signal is needed from its first sample on. */
        const bool needed = index < EXOLOOP_SIGNALS || seen.readings[index].received;
        return needed ? EXOLOOP_FAULT_NEVER_HEARD : EXOLOOP_FAULT_NONE;
    }
    /* An interrupt may have brought it just after the clock was read. */
    const bool fresh = now_us - sample.heard_us <= signal->silence_us || sample.heard_us - now_us <= EXOLOOP_PERIOD_US;
    /* When the clock has gone round, an old time looks new again. */
    seen.expired[index] = !fresh || (seen.expired[index] && sample.heard_us == seen.last[index].heard_us);
    if (signal->imu >= 0 && sample.value != seen.last[index].value) {
        seen.still_us[signal->imu] = 0;
    }
    seen.last[index] = sample;
    if (seen.expired[index]) {
        return EXOLOOP_FAULT_STALE;
    }
    if (!isfinite(sample.value)) {
        return EXOLOOP_FAULT_NOT_FINITE;
    }
    return in_range(index, sample.value) ? EXOLOOP_FAULT_NONE : EXOLOOP_FAULT_RANGE;
}

static void take_reading(int index, exoloop_sample sample, uint32_t now_us)
{
    exo_reading *reading = &seen.readings[index];
    reading->fault = judge(index, sample, now_us);
    reading->received = reading->received || sample.heard;
    reading->value = sample.heard && in_range(index, sample.value) ? (double)sample.value : EXO_UNKNOWN;
    reading->age_s = exo_max((int32_t)(now_us - sample.heard_us) / 1e6, 0.0);
}

const exo_reading *exo_inputs_reading(int signal)
{
    return &seen.readings[signal];
}

static void blame(exo_trouble *trouble, exoloop_fault fault, int signal)
{
    const bool worse = trouble->fault == EXOLOOP_FAULT_NEVER_HEARD && fault != EXOLOOP_FAULT_NEVER_HEARD;
    if (fault != EXOLOOP_FAULT_NONE && (trouble->fault == EXOLOOP_FAULT_NONE || worse)) {
        *trouble = (exo_trouble){fault, signal};
    }
}

exo_trouble exo_inputs_step(const exoloop_inputs *inputs, uint32_t now_us, uint32_t gap_us, double *values)
{
    exo_trouble trouble = {EXOLOOP_FAULT_NONE, -1};
    for (int index = 0; index < EXOLOOP_ALL_SIGNALS; index++) {
        const exoloop_sample sample = inputs->samples[index]; /* read once, so that what is used is what was judged */
        seen.still_us[index] += sample.heard ? gap_us : 0;
        take_reading(index, sample, now_us);
        const exoloop_fault fault = seen.readings[index].fault;
        values[index] = fault == EXOLOOP_FAULT_NONE ? (double)sample.value : 0.0;
        blame(&trouble, fault, index);
    }
    for (int index = 0; index < EXOLOOP_ALL_SIGNALS; index++) {
        if (exo_signals[index].imu == index && seen.still_us[index] > exo_signals[index].silence_us) {
            seen.readings[index].fault = EXOLOOP_FAULT_FROZEN;
            blame(&trouble, EXOLOOP_FAULT_FROZEN, index);
        }
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        const double raw_rad_s = values[exo_joints[joint].velocity];
        values[EXO_FILTERED(joint)] = EXO_STEP(velocity_filter, VELOCITY_FILTER, &seen.filters[joint], raw_rad_s);
    }
    return trouble;
}
