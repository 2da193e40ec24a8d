#include "exo_pid.h"

void exo_pid_reset(exo_pid *pid)
{
    pid->integral = 0;
    pid->smoothed = 0;
    pid->running = false;
}

bool exo_pid_set_gains(const exo_pid_design *design, exo_pid *pid, exo_gains gains)
{
    const exo_gains *most = &design->most;
    if (gains.kp < 0 || gains.ki < 0 || gains.kd < 0 ||
        gains.kp > most->kp || gains.ki > most->ki || gains.kd > most->kd) {
        return false;
    }
    pid->gains = gains;
    if (gains.ki == 0) {
        pid->integral = 0;
    }
    return true;
}

int32_t exo_pid_step(const exo_pid_design *design, exo_pid *pid, int32_t error)
{
    const int64_t limit = design->limit * (INT64_C(1) << design->guard_bits);
    const int64_t bounded = exo_limit(error, design->full_scale);
    if (!pid->running) {
        pid->smoothed = (int32_t)bounded;
        pid->running = true;
    }
    const int64_t change = exo_round((bounded - pid->smoothed) * design->smoothing, 30);
    pid->smoothed += (int32_t)change;

    const int64_t direct = exo_round(bounded * pid->gains.kp, design->shift.kp) +
                           exo_round(change * pid->gains.kd, design->shift.kd);
    const int64_t wanted = pid->integral + exo_round(bounded * pid->gains.ki, design->shift.ki);
    /* The integral may stay where it is, or move as far as saturates the output, within the limit. */
    const int64_t lowest = exo_clamp(-limit - direct, -limit, pid->integral);
    const int64_t highest = exo_clamp(limit - direct, pid->integral, limit);
    pid->integral = exo_clamp(wanted, lowest, highest);
    return exo_limit(exo_round(direct + pid->integral, design->guard_bits), design->limit);
}
