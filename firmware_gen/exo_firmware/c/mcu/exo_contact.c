/* The thresholds are those of the runtime's gait/contact.py. */
#include "exo_contact.h"

#include "exo_constants.h"

#define SOONEST_STRIDE_S 0.45 /* a switch that closes again sooner is chattering */
#define SOONEST_SHARE 0.6     /* so is one within this fraction of a stride, */
#define SURE_SWING_S 0.3      /* unless it was open this long */
#define SHORTEST_STANCE 0.25
#define USUAL_TOE_OFF 0.6
#define FORGET_S 3.0

#define SWING_RAD_S 1.0 /* the least that a shank does in a swing */
#define SWING_RAD 0.3
#define SWING_SHARE 0.4 /* of the last swing's peak rate */
#define LANDING_S 0.035 /* from the end of the shank's forward swing to contact */
#define RUNNING_STRIDE_S 0.8
#define LOPING_STRIDE_S 1.0
#define RUNNING_LANDING_RAD_S (-4.5)

void exo_contact_begin(exo_contact *contact, exo_foot_kind kind)
{
    *contact = (exo_contact){.stance = kind == EXO_FOOT_GYRO, .strike_s = -EXO_FOREVER};
    contact->load.floor = EXO_CONTACT_MOST_FLOOR;
    contact->load.last_s = contact->load.clear_s = contact->load.light_s = -EXO_FOREVER;
    contact->load.lifted_s = EXO_UNKNOWN; /* a foot that is down from the start has not struck */
    contact->shank.last_s = contact->shank.landing_s = contact->shank.stride_s = EXO_FOREVER;
    contact->shank.hump_rad_s = -EXO_FOREVER;
}

bool exo_contact_step_load(exo_contact *contact, double load, double now_s)
{
    if (load < EXO_CONTACT_MOST_FLOOR + EXO_CONTACT_UNLOADED) {
        const double excess = load - contact->load.floor;
        const double settling_s = excess < 0.0 ? EXO_CONTACT_FLOOR_FALL_S : EXO_CONTACT_FLOOR_RISE_S;
        const double rate = exo_min((now_s - contact->load.last_s) / settling_s, 1.0);
        contact->load.floor = exo_within(contact->load.floor + rate * excess, 0.0, EXO_CONTACT_MOST_FLOOR);
    }
    contact->load.last_s = now_s;
    load -= contact->load.floor;
    bool struck = false;
    if (contact->load.down) {
        if (load < EXO_CONTACT_UNLOADED) {
            contact->load.down = false;
            contact->load.lifted_s = contact->load.clear_s = contact->load.light_s = now_s;
        }
    } else if (load < EXO_CONTACT_LOADED) {
        if (isinf(contact->load.light_s)) {
            contact->load.lifted_s = -EXO_FOREVER;
        }
        contact->load.light_s = now_s;
        contact->load.clear_s = load < EXO_CONTACT_TOUCH ? now_s : contact->load.clear_s;
    } else if (load >= EXO_CONTACT_LOADED && now_s - contact->load.light_s >= EXO_CONTACT_CONFIRM_S) {
        contact->load.down = true;
        struck = now_s - contact->load.lifted_s >= EXO_CONTACT_SHORTEST_SWING_S;
    }
    if (struck) {
        contact->strike_s = exo_max(contact->load.clear_s, now_s - EXO_CONTACT_MOST_BACKDATING_S);
    }
    contact->stance = contact->load.down;
    return struck;
}

/* The usual stride is the lower median of the latest three. */
static void count_stride(exo_contact *contact, double stride_s)
{
    double *latest_s = contact->strides.latest_s;
    latest_s[2] = latest_s[1];
    latest_s[1] = latest_s[0];
    latest_s[0] = stride_s;
    const int count = stride_s < FORGET_S ? contact->strides.count + (contact->strides.count < 3) : 0;
    const double low_s = exo_min(latest_s[0], latest_s[1]), high_s = exo_max(latest_s[0], latest_s[1]);
    const double medians_s[] = {0.0, stride_s, low_s, exo_within(latest_s[2], low_s, high_s)};
    contact->strides.count = count;
    contact->strides.usual_s = medians_s[count];
}

/* A switch may chatter. One under the heel alone opens early, so stance is held for its usual time. */
static bool step_switch(exo_contact *contact, bool heel, double value, double now_s)
{
    const double before_s = contact->strike_s;
    bool struck = exo_contact_step_load(contact, value, now_s);
    const bool brief = now_s - contact->load.lifted_s < SURE_SWING_S;
    const double soonest_s = exo_max(brief ? SOONEST_SHARE * contact->strides.usual_s : 0.0, SOONEST_STRIDE_S);
    if (struck && contact->strike_s - before_s < soonest_s) {
        struck = false;
        contact->strike_s = before_s;
    }
    if (struck) {
        count_stride(contact, contact->strike_s - before_s);
    }
    if (now_s - contact->strike_s < (heel ? USUAL_TOE_OFF : SHORTEST_STANCE) * contact->strides.usual_s) {
        contact->stance = true;
    }
    return struck;
}

static bool has_swung(const exo_contact *contact, double now_s)
{
    const double usual_rad_s = now_s - contact->strike_s < FORGET_S / 2 ? contact->shank.last_peak_rad_s : 0.0;
    const double least_rad_s = exo_max(SWING_RAD_S, SWING_SHARE * usual_rad_s);
    return contact->shank.swept_rad > SWING_RAD && contact->shank.peak_rad_s > least_rad_s;
}

/* In walking the foot leaves just after the trough before the swing; in running, at the hump before the trough. */
static bool has_left(exo_contact *contact, double rate_rad_s, double phase)
{
    const double scale_rad_s = contact->shank.last_peak_rad_s;
    if (phase < 0.2 && rate_rad_s < RUNNING_LANDING_RAD_S) {
        contact->shank.landed_hard = true;
    }
    if (contact->shank.stride_s < (contact->shank.landed_hard ? LOPING_STRIDE_S : RUNNING_STRIDE_S)) {
        if (phase > 0.2) {
            contact->shank.hump_rad_s = exo_max(contact->shank.hump_rad_s, rate_rad_s);
        }
        return rate_rad_s < contact->shank.hump_rad_s - 0.04 * scale_rad_s;
    }
    if (phase > 0.45) {
        contact->shank.trough_rad_s = exo_min(contact->shank.trough_rad_s, rate_rad_s);
    }
    return contact->shank.trough_rad_s < -0.25 * scale_rad_s && rate_rad_s > 0.7 * contact->shank.trough_rad_s;
}

/* The shank's rate about z has one large positive lobe in each swing. The foot lands as it ends. */
static bool step_gyro(exo_contact *contact, double rate_rad_s, double now_s)
{
    const double step_s = exo_max(now_s - contact->shank.last_s, 0.0);
    contact->shank.last_s = now_s;
    if (rate_rad_s > 0.0) {
        contact->shank.swept_rad += rate_rad_s * step_s;
        contact->shank.peak_rad_s = exo_max(contact->shank.peak_rad_s, rate_rad_s);
        contact->stance = contact->stance && !has_swung(contact, now_s);
    } else {
        if (has_swung(contact, now_s)) {
            contact->shank.landing_s = now_s - step_s / 2 + LANDING_S;
            contact->shank.last_peak_rad_s = contact->shank.peak_rad_s;
        }
        contact->shank.swept_rad = contact->shank.peak_rad_s = 0.0;
    }
    if (now_s >= contact->shank.landing_s) {
        contact->shank.stride_s = contact->shank.landing_s - contact->strike_s;
        contact->strike_s = contact->shank.landing_s;
        contact->shank.landing_s = EXO_FOREVER;
        contact->shank.trough_rad_s = 0.0;
        contact->shank.hump_rad_s = -EXO_FOREVER;
        contact->shank.landed_hard = false;
        contact->stance = true;
        return true;
    }
    const double since_s = now_s - contact->strike_s, stride_s = contact->shank.stride_s;
    if (since_s > FORGET_S && contact->shank.swept_rad == 0.0 && isinf(contact->shank.landing_s)) {
        contact->stance = true;
    } else if (contact->stance && since_s < stride_s && stride_s < FORGET_S) {
        contact->stance = !has_left(contact, rate_rad_s, since_s / stride_s);
    }
    return false;
}

bool exo_contact_step(exo_contact *contact, exo_foot_kind kind, double value, double mass_kg, double now_s)
{
    if (kind == EXO_FOOT_GYRO) {
        return step_gyro(contact, value, now_s);
    }
    if (kind == EXO_FOOT_INSOLE) {
        return exo_contact_step_load(contact, value / (mass_kg * EXO_GRAVITY_M_S2), now_s);
    }
    return step_switch(contact, kind == EXO_FOOT_HEEL, value, now_s);
}
