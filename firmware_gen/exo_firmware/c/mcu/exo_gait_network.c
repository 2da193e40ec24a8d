/* Phase and mode from a gait network, as in the runtime's gait/network.py and gait/mode.py. */
#include <string.h>

#include "exo_estimate.h"
#include "exo_gait.h"

#define TURN_RAD 6.283185307179586
#define PHASE_S 0.03   /* time constant of the phase's pull towards the estimate, */
#define RATE_S 0.25    /* and of its rate */
#define FASTEST_HZ 4.0 /* of the phase, even while it catches up */
#define STARTING 0.8   /* the probability of stepping that begins a bout, */
#define GOING 0.4      /* and that keeps it up */
#define MOST_SKEW 0.25 /* of a stride: a bout begins with the legs this near to half a stride apart */
#define UNSURE 0.15    /* the confidence at which the torque scale is 0, */
#define SURE 0.4       /* and a whole one */
#define FADE_S 0.2     /* the fastest that the torque scale goes from 1 to 0, or back */
#define LONGEST_DOUBT_S 0.6
#define LONGEST_STEP_S 0.1
#define EVIDENCE_S 0.06 /* a rival mode takes over once its lead in probability, summed over time, comes to this */
#define SHORTEST_MODE_S 0.3

/* The network's outputs: cosine and sine of this leg's phase and of the other's, then log odds. */
enum { OWN_PHASE = 0, OTHER_PHASE = 2, STEPPING = 4, FIRST_MODE = 5, MODES = EXOLOOP_ESTIMATES - FIRST_MODE };

typedef struct {
    double turns, rate_hz, doubt_s;
} leg_state;

static exo_gait gait;
static leg_state legs[2];
static double last_s;
static struct {
    bool known;
    double phases[2], certainties[2], stepping, modes[EXO_TERRAINS];
} estimate;
static struct {
    int index; /* -1 before the first */
    double leads_s[EXO_TERRAINS], held_s;
} choice;

static double fraction(double turns)
{
    return turns - floor(turns);
}

static double wrapped(double turns)
{
    return fraction(turns + 0.5) - 0.5;
}

static int largest(const double *by_mode)
{
    int best = 0;
    for (int mode = 1; mode < MODES; mode++) {
        best = by_mode[mode] > by_mode[best] ? mode : best;
    }
    return best;
}

static void end_bout(int side)
{
    gait.legs[side].phase = EXO_UNKNOWN;
    gait.legs[side].share = 0.0;
    legs[side] = (leg_state){.rate_hz = 1.0};
}

static void choose(int index, double held_s)
{
    memset(&choice, 0, sizeof choice);
    choice.index = index;
    choice.held_s = held_s;
}

void exo_gait_reset(void)
{
    end_bout(0);
    end_bout(1);
    exo_estimate_reset();
    estimate.known = gait.failed = false;
    choose(-1, SHORTEST_MODE_S);
}

void exo_gait_begin(void)
{
    gait = (exo_gait){.mode = EXO_NO_MODE};
    last_s = EXO_UNKNOWN;
    exo_estimate_begin();
    exo_gait_reset();
}

/* Each leg's run sees the mirror image of the other's, so their mean is better than either. */
static void decode(void)
{
    for (int side = 0; side < 2; side++) {
        double x = exo_estimate(side, OWN_PHASE), y = exo_estimate(side, OWN_PHASE + 1);
        if (EXO_BOTH_LEGS) {
            x = (x + exo_estimate(1 - side, OTHER_PHASE)) / 2;
            y = (y + exo_estimate(1 - side, OTHER_PHASE + 1)) / 2;
        }
        estimate.phases[side] = fraction(atan2(y, x) / TURN_RAD);
        estimate.certainties[side] = sqrt(x * x + y * y);
    }
    estimate.stepping = 1 / (1 + exp(-(exo_estimate(0, STEPPING) + exo_estimate(1, STEPPING)) / 2));
    for (int mode = 0; mode < MODES; mode++) {
        estimate.modes[mode] = (exo_estimate(0, FIRST_MODE + mode) + exo_estimate(1, FIRST_MODE + mode)) / 2;
    }
    const double best = estimate.modes[largest(estimate.modes)];
    double total = 0.0;
    for (int mode = 0; mode < MODES; mode++) {
        total += estimate.modes[mode] = exp(estimate.modes[mode] - best);
    }
    for (int mode = 0; mode < MODES; mode++) {
        estimate.modes[mode] /= total;
    }
    gait.failed = isnan(estimate.stepping);
    estimate.known = !gait.failed;
}

static int step_mode(double step_s)
{
    if (choice.index < 0) {
        choose(largest(estimate.modes), SHORTEST_MODE_S);
    }
    for (int mode = 0; mode < MODES; mode++) {
        const double lead = estimate.modes[mode] - estimate.modes[choice.index];
        choice.leads_s[mode] = exo_within(choice.leads_s[mode] + lead * step_s, 0.0, 2 * EVIDENCE_S);
    }
    choice.held_s += step_s;
    const int rival = largest(choice.leads_s);
    if (choice.held_s >= SHORTEST_MODE_S && choice.leads_s[rival] >= EVIDENCE_S) {
        choose(rival, 0.0);
    }
    return choice.index;
}

/* The phase is smooth and never runs backwards. */
static void advance(exo_stride *now, leg_state *leg, double phase, bool stepping, double step_s)
{
    double moved = leg->rate_hz * step_s;
    moved += wrapped(phase - now->phase - moved) * exo_min(step_s / PHASE_S, 1.0);
    moved = exo_within(moved, 0.0, FASTEST_HZ * step_s);
    leg->rate_hz += (moved / step_s - leg->rate_hz) * exo_min(step_s / RATE_S, 1.0);
    leg->turns += stepping ? moved : 0.0;
    now->phase += moved;
    if (now->phase >= 1.0) {
        now->phase -= 1.0;
        now->struck = true;
    }
}

static void follow(int side, double phase, bool stepping, double step_s)
{
    exo_stride *now = &gait.legs[side];
    leg_state *leg = &legs[side];
    now->struck = now->faltered = false;
    if (isnan(now->phase)) {
        now->phase = stepping ? phase : EXO_UNKNOWN;
        return;
    }
    if (step_s > 0.0) {
        advance(now, leg, phase, stepping, step_s);
    }
    const bool going = stepping && leg->rate_hz * EXO_LONGEST_STRIDE_S > 0.5;
    leg->doubt_s = going ? 0.0 : leg->doubt_s + step_s;
    const double earned = exo_within((leg->turns + 0.5 - EXO_QUIET_STRIDES) / EXO_RAMP_STRIDES, 0.0, 1.0);
    const double sure = going ? exo_within((estimate.certainties[side] - UNSURE) / (SURE - UNSURE), 0.0, 1.0) : 0.0;
    now->share = exo_within(earned * sure, now->share - step_s / FADE_S, now->share + step_s / FADE_S);
    if (leg->doubt_s > LONGEST_DOUBT_S) {
        end_bout(side);
    }
}

const exo_gait *exo_gait_step(const exo_tick *tick)
{
    const double step_s = tick->now_s - last_s;
    last_s = tick->now_s;
    if (exo_estimate_advance(tick)) {
        decode();
    }
    gait.waiting = !exo_estimate_full();
    if (!(estimate.known && step_s <= LONGEST_STEP_S)) {
        for (int side = 0; side < 2; side++) {
            gait.legs[side].struck = false;
            gait.legs[side].faltered = gait.legs[side].share > 0.0;
            end_bout(side);
        }
        return &gait;
    }
    const exo_terrain *terrain = &exo_terrains[step_mode(step_s)];
    gait.mode = terrain->mode;
    const double skew = wrapped(estimate.phases[0] - estimate.phases[1] - 0.5);
    const bool opposed = EXO_FOLLOWED_LEGS < 2 || fabs(skew) < MOST_SKEW;
    for (int side = 0; side < 2; side++) {
        const bool stepping = gait.legs[side].share > 0.0 ? estimate.stepping > GOING
                                                          : estimate.stepping > STARTING && opposed;
        follow(side, fraction(estimate.phases[side] - terrain->heel_strike_phase), stepping, step_s);
    }
    return &gait;
}
