/* An Arduino Mega 2560 on simavr, wired as docs/printhead-rig.md says. tests/mega.py drives it. */
#include <stdlib.h>
#include <string.h>

#include <simavr/sim_avr.h>

#include "uart.h"

enum { PINE = 0x2C, PING = 0x32, TIFR3 = 0x38, MCUSR = 0x54, EICRB = 0x6A, TIMSK3 = 0x71 };
enum { OCR1AL = 0x88, OCR1AH = 0x89, DDRH = 0x101, PORTH = 0x102 };
enum { INT4_VECTOR = 5, INT5_VECTOR = 6, TICK_VECTOR = 32, VECTOR_TABLE_END = 57 * 4 };
enum { EXTRF = 0x02, OCF3A = 0x02, ENABLE = 0x10, DIRECTION = 0x20, SWITCH = 0x20 };
enum { BOOTLOADER = 0x3E000, PERIOD = 16000, PWM_TOP = 1023 };
/* simavr enters an interrupt for nothing. */
enum { INTERRUPT_CYCLES = 5 };

struct mega {
    avr_t *avr;
    struct uart uart;
    avr_int_vector_t *channels[2], *tick;
    avr_cycle_count_t tick_phase;
    int32_t counts;
    bool at_switch;
    uint16_t ring_head, ring_tail, ring_size, ring_peak;
};

/* A and B, as bits 0 and 1, are the Gray code of the count. */
static uint8_t levels(int32_t counts)
{
    return (uint8_t)((counts & 2) | ((counts ^ counts >> 1) & 1));
}

static uint8_t read_pins(avr_t *avr, avr_io_addr_t address, void *param)
{
    (void)avr;
    const struct mega *m = param;
    return address == PINE ? (uint8_t)(levels(m->counts) << 4) : m->at_switch ? SWITCH : 0;
}

static void step_encoder(struct mega *m, int step)
{
    uint8_t before = levels(m->counts);
    m->counts += step;
    int channel = (before ^ levels(m->counts)) >> 1;
    bool rose = levels(m->counts) >> channel & 1;
    int sense = m->avr->data[EICRB] >> 2 * channel & 3; /* any edge, a falling or a rising one */
    if (sense == 1 || sense == 2 + rose)
        avr_raise_interrupt(m->avr, m->channels[channel]);
}

/* The chip serves a flag that was raised while its interrupt was masked. simavr forgets it. */
static void write_mask(avr_t *avr, avr_io_addr_t address, uint8_t value, void *param)
{
    struct mega *m = param;
    avr->data[address] = value;
    if (value & avr->data[TIFR3] & OCF3A) {
        avr_cycle_count_t phase = m->tick_phase;
        avr_raise_interrupt(avr, m->tick);
        m->tick_phase = phase;
    }
}

static void note_tick(avr_irq_t *irq, uint32_t raised, void *param)
{
    (void)irq;
    struct mega *m = param;
    if (raised)
        m->tick_phase = m->avr->cycle % PERIOD;
}

static void never_sleep(avr_t *avr, avr_cycle_count_t cycles)
{
    (void)avr, (void)cycles;
}

void mega_reset(struct mega *m)
{
    avr_reset(m->avr);
    memset(m->avr->data + 0x20, 0, 0x5D - 0x20); /* the registers, but for the stack pointer */
    memset(m->avr->data + 0x60, 0, 0x200 - 0x60);
    m->avr->data[MCUSR] = EXTRF;
    uart_reset(&m->uart);
}

struct mega *mega_new(uint32_t baud)
{
    struct mega *m = calloc(1, sizeof *m);
    avr_t *avr = m->avr = avr_make_mcu_by_name("atmega2560");
    avr_init(avr);
    avr->frequency = 1000 * PERIOD;
    avr->sleep = never_sleep;
    avr->reset_pc = BOOTLOADER;
    avr->codeend = avr->flashend;
    m->uart.host_baud = baud;
    uart_attach(&m->uart, avr);
    m->channels[0] = find_vector(avr, INT4_VECTOR);
    m->channels[1] = find_vector(avr, INT5_VECTOR);
    m->tick = find_vector(avr, TICK_VECTOR);
    avr_irq_register_notify(m->tick->irq + AVR_INT_IRQ_PENDING, note_tick, m);
    avr_register_io_write(avr, TIMSK3, write_mask, m);
    for (avr_io_addr_t pins = PINE; pins <= PING; pins += PING - PINE) {
        avr->io[AVR_DATA_TO_IO(pins)].r.c = read_pins;
        avr->io[AVR_DATA_TO_IO(pins)].r.param = m;
    }
    mega_reset(m);
    return m;
}

void mega_flash(struct mega *m, bool bootloader, const uint8_t *bytes, int length)
{
    memcpy(m->avr->flash + (bootloader ? BOOTLOADER : 0), bytes, (size_t)length);
}

/* Where the sketch keeps the indices of its receive buffer. It also forgets the peak. */
void mega_watch_ring(struct mega *m, uint16_t head, uint16_t tail, uint16_t size)
{
    m->ring_head = head, m->ring_tail = tail, m->ring_size = size, m->ring_peak = 0;
}

static void measure_ring(struct mega *m)
{
    if (m->ring_size && m->avr->pc < BOOTLOADER) {
        uint16_t used = (uint8_t)(m->avr->data[m->ring_head] - m->avr->data[m->ring_tail]);
        if (used % m->ring_size > m->ring_peak)
            m->ring_peak = used % m->ring_size;
    }
}

/* Run up to the sketch's next tick, since the truth model is one of the sampled machine. Meanwhile
 * the encoder moves to `counts` at an even pace. */
void mega_run(struct mega *m, int32_t counts, bool at_switch)
{
    avr_t *avr = m->avr;
    avr_cycle_count_t began = avr->cycle, end = began + PERIOD / 2, polled = began;
    end += (m->tick_phase + PERIOD - end % PERIOD) % PERIOD;
    uint32_t edges = (uint32_t)abs(counts - m->counts), made = 0;
    m->at_switch = at_switch;
    while (avr->cycle < end) {
        avr_cycle_count_t edge = end;
        if (made < edges)
            edge = began + (end - began) * (2 * made + 1) / (2 * edges);
        for (avr_cycle_count_t until = edge < polled ? edge : polled; avr->cycle < until;) {
            avr->run(avr);
            if (avr->pc < VECTOR_TABLE_END && avr->pc > 0)
                avr->cycle += INTERRUPT_CYCLES;
            if (avr->state > cpu_Sleeping)
                avr->cycle = end;
        }
        if (made < edges && avr->cycle >= edge) {
            step_encoder(m, counts > m->counts ? 1 : -1);
            made++;
        }
        polled = uart_advance(&m->uart);
        measure_ring(m);
    }
    m->counts = counts;
}

bool mega_enabled(const struct mega *m)
{
    return m->avr->data[PORTH] & m->avr->data[DDRH] & ENABLE;
}

double mega_duty(const struct mega *m)
{
    const uint8_t *data = m->avr->data;
    return (data[PORTH] & DIRECTION ? -1.0 : 1.0) * (data[OCR1AH] << 8 | data[OCR1AL]) / PWM_TOP;
}

/* Queue bytes from the host, and return how many for it are now in `bytes`. */
int mega_exchange(struct mega *m, uint8_t *bytes, int length, int room)
{
    struct queue *in = &m->uart.from_host, *out = &m->uart.to_host;
    for (int i = 0; i < length; i++)
        in->bytes[in->head++] = bytes[i];
    for (length = 0; length < room && out->tail != out->head; length++)
        bytes[length] = out->bytes[out->tail++];
    return length;
}

bool mega_in_bootloader(const struct mega *m) { return m->avr->pc >= BOOTLOADER; }
uint32_t mega_overruns(const struct mega *m) { return m->uart.overruns; }
uint32_t mega_ring_peak(const struct mega *m) { return m->ring_peak; }
uint8_t mega_peek(const struct mega *m, uint16_t address) { return m->avr->data[address]; }
