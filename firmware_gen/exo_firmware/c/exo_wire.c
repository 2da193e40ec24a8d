#include "exo_wire.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_MOTORS = 256 }; /* on a bus, since an ID has eight bits */
enum { LONGEST_ANSWER = 2 }; /* an slcan adapter's "z" and its CR are no frame */
#define LARGEST_READING 1e6

uint64_t exo_big(const exo_frame *frame)
{
    uint64_t word = 0;
    for (int index = 0; index < 8; index++) {
        word = word << 8 | frame->data[index];
    }
    return word;
}

uint64_t exo_little(const exo_frame *frame)
{
    uint64_t word = 0;
    for (int index = 8; index-- > 0;) {
        word = word << 8 | frame->data[index];
    }
    return word;
}

void exo_set_payload(exo_frame *frame, uint64_t payload, uint8_t length)
{
    frame->length = length;
    for (int index = length; index-- > 0; payload >>= 8) {
        frame->data[index] = (uint8_t)payload;
    }
}

int64_t exo_signed(uint64_t count, int bits)
{
    return (int64_t)count - (int64_t)(count >> (bits - 1) << bits);
}

/* Cuts towards zero and stays from `low` to `high`. A torque that is not finite counts as zero. */
uint64_t exo_torque_count(double command_nm, double unit_nm, double centre, double scale, int64_t low, int64_t high)
{
    const double count = ((isfinite(command_nm) ? command_nm : 0.0) / unit_nm + centre) * scale;
    return (uint64_t)(count > (double)high ? high : count < (double)low ? low : (int64_t)count);
}

/* `state` is position, velocity, torque and temperature, at the motor. */
bool exo_take_motor(exo_wire *wire, int32_t motor, int32_t start, double ratio, double period_rad, const double *state)
{
    double *const slots = wire->values + start;
    const double zero_rad = wire->motors[motor].zero_rad;
    if (wire->behind || !*wire->motors[motor].steady || !isfinite(slots[0])) {
        return false;
    }
    for (int index = 0; index < 4; index++) {
        if (fabs(state[index]) >= LARGEST_READING) {
            return false;
        }
    }
    const double turns = nearbyint(((slots[0] + zero_rad) * ratio - state[0]) / period_rad);
    slots[0] = (state[0] + period_rad * turns) / ratio - zero_rad;
    slots[1] = state[1] / ratio;
    slots[2] = state[2] * ratio;
    slots[3] = state[3];
    slots[4] = slots[5] == wire->now_s ? slots[4] : 0.0; /* an error stays until the guard has seen it */
    slots[5] = wire->now_s;
    return true;
}

/* A wild sample is passed on as NaN, which the guard cuts at once. */
static void put(const exo_feed *feed, double *slots, const double *values, int32_t count, double largest)
{
    double squares = 0.0;
    for (int32_t index = 0; index < count; index++) {
        squares += values[index] * values[index];
    }
    const bool possible = sqrt(squares) < largest;
    for (int32_t index = 0; index < count; index++) {
        slots[index] = possible ? values[index] : NAN;
    }
    for (const exo_turn *turn = feed->turns; possible && turn < feed->turns + feed->turn_count; turn++) {
        const double x = values[turn->places[0]], y = values[turn->places[1]], z = values[turn->places[2]];
        for (int row = 0; row < 3; row++) {
            const double *const by = turn->matrix + 3 * row;
            slots[turn->places[row]] = by[0] * x + by[1] * y + by[2] * z;
        }
    }
}

void exo_take_half(exo_wire *wire, int32_t feed, int32_t half, const double *vector, bool clipped)
{
    exo_feed *const state = &wire->feeds[feed];
    memcpy(state->own + 3 * half, vector, 3 * sizeof *vector);
    state->heard_s[half] = wire->now_s;
    state->clipped[half] = clipped;
}

/* A sample is as old as the older of its halves. */
void exo_join_halves(exo_wire *wire, int32_t feed, int32_t start, const exo_pick *picks, double largest)
{
    const exo_feed *const state = &wire->feeds[feed];
    const double older_s = state->heard_s[0] < state->heard_s[1] ? state->heard_s[0] : state->heard_s[1];
    if (older_s > -INFINITY) {
        double values[6], *const slots = wire->values + start;
        for (int index = 0; index < 6; index++) {
            values[index] = state->own[picks[index].word] * picks[index].scale;
        }
        put(state, slots, values, 6, largest);
        slots[6] = older_s;
        slots[7] = state->clipped[0] || state->clipped[1];
    }
}

static bool is_space(char letter)
{
    return letter == ' ' || (letter >= '\t' && letter <= '\r');
}

/* Returns how many words there are, or -1 if there are too many, or one is no plain number. `text` ends in a zero. */
int32_t exo_split(const char *text, int32_t size, const char **words)
{
    int32_t count = 0;
    bool between = true;
    for (const char *at = text; at < text + size; at++) {
        if (is_space(*at)) {
            between = true;
        } else if (!((*at >= '0' && *at <= '9') || *at == '.' || *at == '-' || *at == '+' || (*at | ' ') == 'e')) {
            return -1;
        } else if (between) {
            if (count == EXO_MOST_WORDS) {
                return -1;
            }
            words[count++] = at;
            between = false;
        }
    }
    return count;
}

/* Up to 15 digits and a power of ten are both exact, so their quotient is the nearest double, as strtod's is. */
static bool read_number(const char *word, double *number)
{
    const char *at = word + (*word == '-');
    double whole = 0.0, divisor = 1.0;
    int digits = 0;
    for (bool fraction = false; (*at >= '0' && *at <= '9') || (*at == '.' && !fraction); at++) {
        if (*at == '.') {
            fraction = true;
        } else {
            whole = 10.0 * whole + (*at - '0');
            divisor *= fraction ? 10.0 : 1.0;
            digits++;
        }
    }
    if (digits > 0 && digits <= 15 && (!*at || is_space(*at))) {
        *number = (*word == '-' ? -whole : whole) / divisor;
        return true;
    }
    char *end;
    *number = strtod(word, &end);
    return !*end || is_space(*end);
}

bool exo_take_words(exo_wire *wire, int32_t feed, int32_t start, const char **words, const exo_pick *picks,
                    int32_t count, double largest)
{
    double values[EXO_MOST_SIGNALS], *const slots = wire->values + start;
    for (int32_t index = 0; index < count; index++) {
        if (!read_number(words[picks[index].word], &values[index])) {
            return false;
        }
        values[index] *= picks[index].scale;
    }
    put(&wire->feeds[feed], slots, values, count, largest);
    slots[count] = wire->now_s;
    slots[count + 1] = 0.0;
    return true;
}

/* Decoding a link's framing. Each decoder is given one whole message, and knows only its usual form. */

static bool read_hex(const uint8_t *at, long digits, uint32_t *number)
{
    for (*number = 0; digits-- > 0; at++) {
        const uint32_t digit = (uint32_t)*at - '0', letter = ((uint32_t)*at | ' ') - 'a';
        if (digit > 9 && letter > 5) {
            return false;
        }
        *number = *number << 4 | (digit > 9 ? letter + 10 : digit);
    }
    return true;
}

static bool read_fields(const uint8_t *id, long id_digits, const uint8_t *data, long data_digits, exo_frame *frame)
{
    if (data_digits < 0 || data_digits > 16 || data_digits % 2 || !read_hex(id, id_digits, &frame->id) ||
        frame->id >> 29) {
        return false;
    }
    frame->id |= id_digits == 8 ? EXO_EXTENDED : 0;
    for (uint32_t byte; frame->length < data_digits / 2; data += 2) {
        if (!read_hex(data, 2, &byte)) {
            return false;
        }
        frame->data[frame->length++] = (uint8_t)byte;
    }
    return true;
}

/* "< frame 123 1700000000.000001 0011AAFF >" */
static bool read_socketcand(const uint8_t *at, const uint8_t *end, exo_frame *frame)
{
    if (end - at < 17 || memcmp(at, "< frame ", 8) || end[-2] != ' ') {
        return false;
    }
    const uint8_t *const id = at + 8;
    const long id_digits = id[3] == ' ' ? 3 : 8;
    const uint8_t *const time = id + id_digits + 1, *gap = time;
    while (gap < end && ((*gap >= '0' && *gap <= '9') || *gap == '.')) {
        gap++;
    }
    return time[-1] == ' ' && gap > time && *gap == ' ' && read_fields(id, id_digits, gap + 1, end - gap - 3, frame);
}

/* "t12340011AAFF\r", perhaps with four digits of time before its end. */
static bool read_slcan(const uint8_t *at, const uint8_t *end, exo_frame *frame)
{
    const long id_digits = *at == 'T' ? 8 : 3, digits = end - at - id_digits - 3;
    if ((*at != 't' && *at != 'T') || digits < 0) {
        return false;
    }
    const long data_digits = 2 * (at[1 + id_digits] - '0');
    uint32_t time;
    return (digits == data_digits || (digits == data_digits + 4 && read_hex(end - 5, 4, &time))) &&
           read_fields(at + 1, id_digits, at + id_digits + 2, data_digits, frame);
}

static bool read_frame(int32_t framing, const uint8_t *at, const uint8_t *end, exo_frame *frame)
{
    if (framing == EXO_KERNEL) {
        memcpy(frame, at, sizeof *frame); /* the flag of an error or a remote frame makes its ID unknown */
        return true;
    }
    return (framing == EXO_SLCAN ? read_slcan : read_socketcand)(at, end, frame);
}

/* Just after the first message, or NULL if that is not whole. */
static const uint8_t *message_end(int32_t framing, const uint8_t *at, size_t size)
{
    if (framing == EXO_KERNEL) {
        return size < sizeof(exo_frame) ? NULL : at + sizeof(exo_frame);
    }
    const uint8_t *const last = memchr(at, framing == EXO_SLCAN ? '\r' : '>', size);
    return last ? last + 1 : NULL;
}

int32_t exo_sift(exo_wire *wire, int32_t bus, int32_t framing, const uint8_t *bytes, int32_t size, double now_s)
{
    const uint8_t *const all = bytes + size;
    uint8_t *out = wire->out;
    wire->now_s = now_s;
    wire->behind = false;
    while (bytes < all) {
        const uint8_t *end = message_end(framing, bytes, (size_t)(all - bytes));
        exo_frame frame = {0};
        const bool read = end && read_frame(framing, bytes, end, &frame);
        if (!read && (!end || end - bytes > LONGEST_ANSWER)) {
            end = all; /* the runtime may find any node's frame in it, and no later one may overtake that */
        }
        if (!read || !exo_hear_frame(wire, bus, &frame)) {
            memcpy(out, bytes, (size_t)(end - bytes));
            out += end - bytes;
            wire->behind |= read;
        }
        bytes = end;
    }
    return (int32_t)(out - wire->out);
}

/* Encoding a link's framing. */

static uint8_t *write_hex(uint8_t *at, uint32_t number, int digits)
{
    while (digits-- > 0) {
        *at++ = (uint8_t)"0123456789ABCDEF"[number >> 4 * digits & 15];
    }
    return at;
}

static uint8_t *write_text(uint8_t *at, const char *text)
{
    while (*text) {
        *at++ = (uint8_t)*text++;
    }
    return at;
}

static uint8_t *write_frame(uint8_t *at, int32_t framing, const exo_frame *frame)
{
    if (framing == EXO_KERNEL) {
        memcpy(at, frame, sizeof *frame);
        return at + sizeof *frame;
    }
    const bool slcan = framing == EXO_SLCAN, extended = frame->id & EXO_EXTENDED;
    const char *const gap = slcan ? "" : " ";
    at = write_text(at, !slcan ? "< send " : extended ? "T" : "t");
    at = write_hex(at, frame->id & ~EXO_EXTENDED, extended ? 8 : 3);
    at = write_hex(write_text(at, gap), frame->length, 1);
    for (int index = 0; index < frame->length; index++) {
        at = write_hex(write_text(at, gap), frame->data[index], 2);
    }
    return write_text(at, slcan ? "\r" : " >");
}

int32_t exo_command(exo_wire *wire, int32_t bus, int32_t framing)
{
    exo_frame frames[MOST_MOTORS];
    const int32_t count = exo_torque_frames(wire, bus, frames);
    uint8_t *out = wire->out;
    for (int32_t index = 0; index < count; index++) {
        out = write_frame(out, framing, &frames[index]);
    }
    return (int32_t)(out - wire->out);
}
