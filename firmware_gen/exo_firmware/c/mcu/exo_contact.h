/* Whether a foot is on the ground, from one signal. */
#ifndef EXO_CONTACT_H
#define EXO_CONTACT_H

#include "exo_device.h"

typedef struct {
    bool stance;
    double strike_s; /* the latest heel strike, which is a little before it could be known */
    struct {
        bool down;
        double floor, last_s, clear_s, light_s, lifted_s;
    } load;
    struct {
        double latest_s[3], usual_s;
        int count;
    } strides;
    struct {
        bool landed_hard;
        double last_s, landing_s, stride_s, swept_rad, peak_rad_s, last_peak_rad_s, trough_rad_s, hump_rad_s;
    } shank;
} exo_contact;

void exo_contact_begin(exo_contact *contact, exo_foot_kind kind);

/* Takes the latest sample, and returns whether it shows a heel strike. */
bool exo_contact_step(exo_contact *contact, exo_foot_kind kind, double value, double mass_kg, double now_s);

/* The same for a load in body weights, with no allowance for a switch's chatter. NaN changes nothing. */
bool exo_contact_step_load(exo_contact *contact, double load, double now_s);

#endif
