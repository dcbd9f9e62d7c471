/* A board for the firmware's core on this computer: as a library, or with main() to be fuzzed. */
#include <stdio.h>
#include <string.h>

#include "board.h"
#include "rig.h"

#define OFF 100000

static struct rig rig;
static uint16_t counter;
static bool at_switch;
static int motor = OFF;

uint16_t board_supply_millivolts(void) { return 24000; }
uint16_t board_encoder(void) { return counter; }
bool board_at_switch(void) { return at_switch; }
void board_drive(int16_t millivolts) { motor = millivolts; }
void board_cut(void) { motor = OFF; }
void board_lock(void) {}
void board_unlock(void) {}

void host_reset(void)
{
    memset(&rig, 0, sizeof rig);
    motor = OFF;
}

int host_receive(const uint8_t *bytes, int count, uint8_t *replies)
{
    int length = 0;
    for (int i = 0; i < count; i++) {
        rig_receive(&rig, bytes[i]);
        for (int byte; (byte = rig_transmit(&rig)) >= 0;)
            replies[length++] = (uint8_t)byte;
    }
    return length;
}

int host_tick(int encoder, int closed)
{
    counter = (uint16_t)encoder;
    at_switch = closed;
    rig_tick(&rig);
    return motor;
}

/* Bytes in, replies out. With an argument the rig also ticks, from the middle of a trial. */
int main(int argc, char **argv)
{
    (void)argv;
    for (int c; (c = getchar()) != EOF;) {
        uint8_t byte = (uint8_t)c, replies[512];
        fwrite(replies, 1, (size_t)host_receive(&byte, 1, replies), stdout);
        if (argc > 1 && byte == 0) {
            if (rig.motion.state == STATE_SEEKING && rig.motion.received)
                rig.motion.state = STATE_RUNNING;
            host_tick(counter + 1, false);
        }
    }
    return 0;
}
