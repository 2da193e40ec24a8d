/* Molinaro 2023: torque as a spline of gait phase, with one spline for each mode and joint.
 *
 * phase --> spline x scale --> crossfade */
#include "blocks.h"
#include "exo_gait.h"

typedef struct {
    stride_spline_state curve;
    int commanded, mode; /* as last taken; `commanded` is a mode, or EXO_AUTO */
    bool has_news, restarted;
    double last_nm, from_nm, gap_nm, end_s; /* of the crossfade */
} joint_law;

static joint_law laws[EXOLOOP_JOINTS];
static int commanded;

bool exoloop_set_mode(int mode)
{
    if (mode < 0 || mode >= EXOLOOP_MODES + EXO_CHOOSES_MODE) {
        return false;
    }
    commanded = mode;
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        laws[joint].has_news = true;
    }
    return true;
}

void exo_law_begin(void)
{
    exo_gait_begin();
    for (joint_law *law = laws; law < laws + EXOLOOP_JOINTS; law++) {
        *law = (joint_law){.commanded = EXO_NO_MODE, .mode = EXO_NO_MODE};
        stride_spline_init(&law->curve);
    }
    exoloop_set_mode(EXO_CHOOSES_MODE ? EXO_AUTO : 0);
}

void exo_law_reset(void)
{
    exo_gait_reset();
    for (joint_law *law = laws; law < laws + EXOLOOP_JOINTS; law++) {
        law->last_nm = 0.0;
        law->restarted = true;
    }
}

static bool has_spline(int mode)
{
    return mode >= 0 && mode < EXOLOOP_MODES;
}

static void hand_over(int joint, int seen_mode)
{
    joint_law *law = &laws[joint];
    law->mode = law->commanded == EXO_AUTO ? seen_mode : law->commanded;
    if (has_spline(law->mode)) {
        const exo_nodes *nodes = &exo_mode_nodes[law->mode][joint];
        int32_t phases[EXO_MAX_NODES], torques[EXO_MAX_NODES];
        for (int node = 0; node < nodes->count; node++) {
            phases[node] = exo_counts(nodes->phases[node], STRIDE_SPLINE_INPUT_BITS);
            torques[node] = exo_counts(nodes->torques_nm[node], STRIDE_SPLINE_OUTPUT_BITS);
        }
        if (!stride_spline_set_nodes(&law->curve, phases, torques, nodes->count)) {
            law->mode = EXO_NO_MODE;
        }
    }
}

/* The difference that a change makes is taken away at first, and given back over EXO_BLEND_S. */
static double crossfade(joint_law *law, double torque_nm, double now_s, bool changed)
{
    if (changed || law->restarted) {
        law->from_nm = law->last_nm;
        law->gap_nm = law->last_nm - torque_nm;
        law->end_s = now_s + EXO_BLEND_S;
        law->restarted = false;
    }
    if (now_s < law->end_s) {
        const double low_nm = exo_min(torque_nm, law->from_nm), high_nm = exo_max(torque_nm, law->from_nm);
        torque_nm += law->gap_nm * exo_min((law->end_s - now_s) / EXO_BLEND_S, 1.0);
        torque_nm = EXO_CHOOSES_MODE ? exo_within(torque_nm, low_nm, high_nm) : torque_nm;
    }
    return law->last_nm = torque_nm;
}

static double assist(int joint, const exo_gait *gait, double now_s)
{
    joint_law *law = &laws[joint];
    const exo_stride *leg = &gait->legs[exo_joints[joint].leg];
    /* Without a phase the wearer is standing, and there is no stride to wait for. Nor does the terrain wait. */
    const bool takes_command = law->has_news && (leg->struck || isnan(leg->phase));
    if (takes_command) {
        law->has_news = false;
        law->commanded = commanded;
    }
    const bool changes = takes_command || (law->commanded == EXO_AUTO && law->mode != gait->mode);
    if (changes) {
        hand_over(joint, gait->mode);
    }
    double torque_nm = 0.0;
    if (has_spline(law->mode) && leg->share > 0.0 && !isnan(leg->phase)) {
        torque_nm = leg->share * EXO_STEP(stride_spline, STRIDE_SPLINE, &law->curve, leg->phase);
    }
    return crossfade(law, torque_nm, now_s, changes || leg->struck || leg->faltered);
}

bool exo_law_step(const exo_tick *tick, double *wanted_nm)
{
    const exo_gait *gait = exo_gait_step(tick);
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        wanted_nm[joint] = gait->failed ? EXO_UNKNOWN : assist(joint, gait, tick->now_s);
    }
    return !gait->waiting;
}
