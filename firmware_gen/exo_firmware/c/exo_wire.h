/* Between a link's bytes and the samples. wire.c knows the device's messages, and exo_wire.c the links' framing. */
#ifndef EXO_WIRE_H
#define EXO_WIRE_H

#include <stdbool.h>
#include <stdint.h>

enum { EXO_KERNEL, EXO_SOCKETCAND, EXO_SLCAN }; /* framings */
enum { EXO_MOST_SIGNALS = 16, EXO_MOST_WORDS = 128, EXO_LONGEST_MESSAGE = 48 };
#define EXO_EXTENDED 0x80000000u

/* As Linux's can_frame. */
typedef struct {
    uint32_t id;
    uint8_t length, padding[3], data[8];
} exo_frame;

typedef struct {
    const uint8_t *steady; /* the runtime clears it for any motor that needs more care than this code takes */
    double zero_rad;
} exo_motor;

typedef struct {
    int32_t places[3];
    double matrix[9];
} exo_turn;

typedef struct {
    int32_t turn_count;
    exo_turn turns[2];
    double own[6], heard_s[2]; /* of an IMU whose two vectors come apart; the runtime's decoder writes here too */
    bool clipped[2];
} exo_feed;

typedef struct {
    double *values; /* the samples, by slot */
    const exo_motor *motors;
    exo_feed *feeds;
    const double *commands_nm;
    uint8_t *out;
    double now_s;
    bool behind; /* a frame has been left for the runtime, so later ones of a motor must follow it there */
} exo_wire;

typedef struct {
    int32_t word;
    double scale;
} exo_pick;

/* Decodes the messages that it knows. The others go to `out`, which needs as much room. Returns their size. */
int32_t exo_sift(exo_wire *wire, int32_t bus, int32_t framing, const uint8_t *bytes, int32_t size, double now_s);

/* Writes `commands_nm` to `out`, a message for each motor of the bus. Returns their size, or 0 unless all are steady. */
int32_t exo_command(exo_wire *wire, int32_t bus, int32_t framing);

/* False for a datagram that the runtime must look at. */
bool exo_hear_text(exo_wire *wire, int32_t sensor, const char *text, int32_t size, double now_s);

/* The two that wire.c gives exo_wire.c. The second returns how many frames it made. */
bool exo_hear_frame(exo_wire *wire, int32_t bus, const exo_frame *frame);
int32_t exo_torque_frames(const exo_wire *wire, int32_t bus, exo_frame *frames);

/* What exo_wire.c gives wire.c. Each mirrors a few lines of the runtime, and the tests hold them to the same bits. */
uint64_t exo_big(const exo_frame *frame);
uint64_t exo_little(const exo_frame *frame);
void exo_set_payload(exo_frame *frame, uint64_t payload, uint8_t length);
int64_t exo_signed(uint64_t count, int bits);
uint64_t exo_torque_count(double command_nm, double unit_nm, double centre, double scale, int64_t low, int64_t high);
bool exo_take_motor(exo_wire *wire, int32_t motor, int32_t start, double ratio, double period_rad, const double *state);
void exo_take_half(exo_wire *wire, int32_t feed, int32_t half, const double *vector, bool clipped);
void exo_join_halves(exo_wire *wire, int32_t feed, int32_t start, const exo_pick *picks, double largest);
int32_t exo_split(const char *text, int32_t size, const char **words);
bool exo_take_words(exo_wire *wire, int32_t feed, int32_t start, const char **words, const exo_pick *picks,
                    int32_t count, double largest);

#endif
