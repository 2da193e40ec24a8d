/* Asks of the library's guard what a replay cannot, behind a control law and a network whose answers are set here. */
#include <assert.h>
#include <string.h>

#include "exo_estimate.h"
#include "exo_inputs.h"
#include "exo_law.h"

static struct {
    bool ready;
    double wanted_nm[EXOLOOP_JOINTS];
    exo_tick seen;
} law;
static exoloop_inputs inputs;
static exoloop_outputs outputs;
static uint32_t now_us;

void exo_law_begin(void) {}

void exo_law_reset(void) {}

bool exo_law_step(const exo_tick *tick, double *wanted_nm)
{
    law.seen = *tick;
    memcpy(wanted_nm, law.wanted_nm, sizeof law.wanted_nm);
    return law.ready;
}

bool exo_estimate_full(void)
{
    return law.ready;
}

double exo_estimate(int leg, int output)
{
    return 1 + 10 * leg + output;
}

static void begin(void)
{
    memset(&law, 0, sizeof law);
    memset(&inputs, 0, sizeof inputs);
    memset(&outputs, 0, sizeof outputs);
    law.ready = true;
    law.wanted_nm[0] = 1.0;
    now_us = 123456789;
    assert(exoloop_begin(70) && exoloop_arm());
}

/* Fresh samples of someone who stands still. Only the IMUs' change. */
static void hear(uint32_t gap_us)
{
    static int count;
    now_us += gap_us;
    count++;
    for (int signal = 0; signal < EXOLOOP_SIGNALS; signal++) {
        exoloop_put(&inputs, (exoloop_signal)signal, (float)(exo_signals[signal].imu >= 0 && count % 2), now_us);
    }
    exoloop_put(&inputs, EXOLOOP_LEFT_INSOLE_FORCE_Y_N, 350, now_us);
    exoloop_put(&inputs, EXOLOOP_RIGHT_INSOLE_FORCE_Y_N, 350, now_us);
}

static exoloop_state step(void)
{
    exoloop_step(&inputs, now_us, &outputs);
    return outputs.state;
}

static exoloop_state run(int steps)
{
    while (steps-- > 0) {
        hear(EXOLOOP_PERIOD_US);
        step();
    }
    return outputs.state;
}

/* Once any fade is over. */
static bool latched(exoloop_fault fault, int signal)
{
    if (outputs.fault != fault) {
        return false;
    }
    run(50);
    return outputs.state == EXOLOOP_FAULT && outputs.fault == fault && outputs.signal == signal && !outputs.torque_nm[0];
}

static void the_torque_comes_after_the_drives_are_on_and_settles_at_what_is_wanted(void)
{
    begin();
    assert(run(EXO_ENABLE_STEPS) == EXOLOOP_ON && !outputs.torque_nm[0]);
    assert(run(1) == EXOLOOP_ON && outputs.torque_nm[0] > 0);
    run(200 - EXO_ENABLE_STEPS);
    assert(outputs.torque_nm[0] == 1 && outputs.wanted_nm[0] == 1 && outputs.signal == -1 && law.seen.now_s == 1.0);
    assert(outputs.estimates[0][0] == 1 && outputs.estimates[1][1] == 12);
}

static void a_stop_takes_back_an_arm_and_does_not_cut_a_fade_short(void)
{
    begin();
    exoloop_stop();
    assert(run(10) == EXOLOOP_OFF && exoloop_arm() && run(10) == EXOLOOP_ON);
    exoloop_stop();
    exoloop_stop();
    assert(run(1) == EXOLOOP_FADING);
}

static void a_fade_that_ends_exactly_on_a_step_ends_there(void)
{
    int exact = 0;
    for (uint32_t first_us = 3000; first_us < 3050; first_us++) {
        double left_s = EXO_FADE_S;
        begin();
        run(1);
        exoloop_stop();
        for (int index = 0; index < 16; index++) {
            const uint32_t gap_us = index == 0 ? first_us : index == 15 ? 10000 - first_us : 5000;
            left_s -= gap_us / 1e6;
            hear(gap_us);
            step();
        }
        exact += left_s == 0.0;
        assert(outputs.state == (left_s > 0.0 ? EXOLOOP_FADING : EXOLOOP_OFF));
    }
    assert(exact);
}

static void a_law_that_fails_or_has_no_torque_latches(void)
{
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        begin();
        run(10);
        law.wanted_nm[joint] = joint % 2 ? EXO_FOREVER : EXO_UNKNOWN;
        assert(run(40) == EXOLOOP_FADING && latched(EXOLOOP_FAULT_NO_ESTIMATE, -1));
    }
    begin();
    run(10);
    law.ready = false;
    assert(run(15) == EXOLOOP_FADING && run(2) == EXOLOOP_FAULT);
    assert(latched(EXOLOOP_FAULT_NO_ESTIMATE, -1) && isnan(outputs.wanted_nm[0]) && isnan(outputs.estimates[0][0]));
}

static void steps_that_are_just_over_5_percent_slow_latch_in_the_end(void)
{
    begin();
    run(1);
    int steps = 0;
    for (; outputs.state == EXOLOOP_ON && steps < 1000; steps++) {
        hear(5260);
        step();
    }
    assert(latched(EXOLOOP_FAULT_WRONG_RATE, -1) && steps == (int)ceil(log(1 - 25.0 / 26) / log(0.99)));
}

static void the_first_bad_signal_is_blamed_before_one_that_was_never_heard(void)
{
    for (int unheard = 0; unheard < 4; unheard++) {
        begin();
        run(10);
        hear(EXOLOOP_PERIOD_US);
        inputs.samples[2] = (exoloop_sample){NAN, now_us, !(unheard & 1)};
        inputs.samples[5] = (exoloop_sample){NAN, now_us, !(unheard & 2)};
        step();
        assert(latched(unheard == 3 ? EXOLOOP_FAULT_NEVER_HEARD : EXOLOOP_FAULT_NOT_FINITE, unheard == 1 ? 5 : 2));
    }
}

static void a_sample_may_be_one_period_ahead_and_a_silent_signal_may_come_back(void)
{
    begin();
    hear(0);
    inputs.samples[0].heard_us += EXOLOOP_PERIOD_US;
    assert(step() == EXOLOOP_ON);
    inputs.samples[0].heard_us++;
    step();
    assert(latched(EXOLOOP_FAULT_STALE, 0) && exoloop_arm() && run(3) == EXOLOOP_ON);
}

static void each_velocity_is_filtered_and_a_wild_one_is_kept_out(void)
{
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        float *const rad_s = &inputs.samples[exo_joints[joint].velocity].value;
        begin();
        hear(0);
        *rad_s = 1e6f;
        step();
        run(1);
        assert(law.seen.values[EXO_FILTERED(joint)] == 0);
        for (int count = 0; count < 100; count++) {
            hear(EXOLOOP_PERIOD_US);
            *rad_s = 2;
            step();
        }
        assert(fabs(law.seen.values[EXO_FILTERED(joint)] - 2) < 0.01);
    }
}

static void a_fade_ends_early_if_another_such_late_step_would_overrun_it(void)
{
    for (uint32_t gap_us = 24000; gap_us <= 26000; gap_us += 2000) {
        begin();
        run(10);
        exoloop_stop();
        run(10);
        hear(gap_us); /* of the 30 ms that are left */
        assert(step() == (gap_us < 25000 ? EXOLOOP_FADING : EXOLOOP_FAULT));
    }
}

static void a_frozen_imu_shortens_the_fade_of_another_fault(void)
{
    begin();
    run(10);
    const exoloop_sample frozen = inputs.samples[EXOLOOP_LEFT_THIGH_IMU_GYRO_X_RAD_S];
    for (int count = 0; count < 48; count++) {
        hear(EXOLOOP_PERIOD_US);
        for (int signal = 0; signal < EXOLOOP_SIGNALS; signal++) {
            if (exo_signals[signal].imu == exo_signals[EXOLOOP_LEFT_THIGH_IMU_GYRO_X_RAD_S].imu) {
                inputs.samples[signal].value = frozen.value;
            }
        }
        inputs.samples[EXOLOOP_RIGHT_KNEE_ANGLE_RAD].value = count < 18 ? 0 : NAN;
        step();
    }
    assert(outputs.state == EXOLOOP_FAULT && outputs.fault == EXOLOOP_FAULT_NOT_FINITE);
}

static void a_trip_needs_no_step_and_does_nothing_while_disarmed(void)
{
    begin();
    run(10);
    exoloop_trip();
    assert(exoloop_arm());
    exoloop_stop();
    exoloop_trip();
    assert(run(1) == EXOLOOP_OFF && outputs.fault == EXOLOOP_FAULT_NONE);
}

static void an_optional_sample_that_is_withdrawn_is_a_fault_and_is_not_read(void)
{
    begin();
    run(10);
    for (int count = 0; count < 2; count++) {
        hear(EXOLOOP_PERIOD_US);
        inputs.samples[EXOLOOP_LEFT_INSOLE_FORCE_Y_N].heard = false;
        step();
    }
    const exo_reading *reading = exo_inputs_reading(EXOLOOP_LEFT_INSOLE_FORCE_Y_N);
    assert(reading->received && isnan(reading->value));
    assert(latched(EXOLOOP_FAULT_NEVER_HEARD, EXOLOOP_LEFT_INSOLE_FORCE_Y_N));
}

static void only_signals_have_names(void)
{
    assert(*exoloop_signal_name(0) && *exoloop_signal_name(EXOLOOP_ALL_SIGNALS - 1));
    assert(!*exoloop_signal_name(-1) && !*exoloop_signal_name(EXOLOOP_ALL_SIGNALS));
}

static void signals_are_waited_for_from_arming_however_long_they_were_absent(void)
{
    begin();
    exoloop_stop();
    for (int count = 0; count < 101000; count++) {
        now_us += EXOLOOP_PERIOD_US;
        step();
    }
    exoloop_arm();
    int steps = 0;
    for (now_us += 5000000; step() == EXOLOOP_WAITING && steps < 1000; now_us += EXOLOOP_PERIOD_US) {
        steps++;
    }
    /* The late first step counts as 20 ms. */
    assert(latched(EXOLOOP_FAULT_NEVER_HEARD, 0) && fabs(0.02 + (steps - 1) * 0.005 - EXO_START_S) < 0.006);
}

int main(void)
{
    the_torque_comes_after_the_drives_are_on_and_settles_at_what_is_wanted();
    a_stop_takes_back_an_arm_and_does_not_cut_a_fade_short();
    a_fade_that_ends_exactly_on_a_step_ends_there();
    a_law_that_fails_or_has_no_torque_latches();
    steps_that_are_just_over_5_percent_slow_latch_in_the_end();
    the_first_bad_signal_is_blamed_before_one_that_was_never_heard();
    a_sample_may_be_one_period_ahead_and_a_silent_signal_may_come_back();
    each_velocity_is_filtered_and_a_wild_one_is_kept_out();
    a_fade_ends_early_if_another_such_late_step_would_overrun_it();
    a_frozen_imu_shortens_the_fade_of_another_fault();
    a_trip_needs_no_step_and_does_nothing_while_disarmed();
    an_optional_sample_that_is_withdrawn_is_a_fault_and_is_not_read();
    only_signals_have_names();
    signals_are_waited_for_from_arming_however_long_they_were_absent();
    return 0;
}
