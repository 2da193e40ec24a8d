/* Molinaro 2024: assist each joint with a fraction of its estimated biological moment.
 *
 * estimate x mass - exoskeleton torque --> scale --> delay --> low-pass --> limit */
#include "blocks.h"
#include "exo_estimate.h"

typedef struct {
    assist_delay_state exo_then, delay;
    assist_scale_state scale;
    assist_filter_state low_pass;
    double torque_nm;
} joint_law;

static joint_law laws[EXOLOOP_JOINTS];

void exo_law_begin(void)
{
    exo_estimate_begin();
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        const exo_assistance *assistance = &exo_assistances[joint];
        joint_law *law = &laws[joint];
        assist_delay_init(&law->exo_then);
        assist_delay_set_steps(&law->exo_then, assistance->age_steps);
        assist_delay_init(&law->delay);
        assist_delay_set_steps(&law->delay, assistance->delay_steps);
        assist_scale_init(&law->scale);
        assist_scale_set_gain(&law->scale, exo_counts(assistance->scale, ASSIST_SCALE_GAIN_BITS));
        assist_filter_init(&law->low_pass);
    }
}

void exo_law_reset(void)
{
    exo_estimate_reset();
    for (joint_law *law = laws; law < laws + EXOLOOP_JOINTS; law++) {
        assist_delay_reset(&law->exo_then);
        assist_delay_reset(&law->delay);
        assist_filter_reset(&law->low_pass);
    }
}

static double assist(int joint, const exo_tick *tick)
{
    const exo_assistance *assistance = &exo_assistances[joint];
    joint_law *law = &laws[joint];
    const double total_nm = exo_estimate(exo_joints[joint].leg, assistance->output) * tick->mass_kg;
    if (isnan(total_nm)) {
        return EXO_UNKNOWN;
    }
    const double exo_nm = assistance->torque_sensor >= 0 ? tick->values[assistance->torque_sensor] : tick->sent_nm[joint];
    double torque_nm = total_nm - EXO_STEP(assist_delay, ASSIST_DELAY, &law->exo_then, exo_nm);
    torque_nm = EXO_STEP(assist_scale, ASSIST_SCALE, &law->scale, torque_nm);
    torque_nm = EXO_STEP(assist_delay, ASSIST_DELAY, &law->delay, torque_nm);
    torque_nm = EXO_STEP(assist_filter, ASSIST_FILTER, &law->low_pass, torque_nm);
    return exo_within(torque_nm, -assistance->limit_nm, assistance->limit_nm);
}

bool exo_law_step(const exo_tick *tick, double *wanted_nm)
{
    const bool advanced = exo_estimate_advance(tick);
    if (!exo_estimate_full()) {
        return false;
    }
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        if (advanced) {
            laws[joint].torque_nm = assist(joint, tick);
        }
        wanted_nm[joint] = laws[joint].torque_nm;
    }
    return true;
}
