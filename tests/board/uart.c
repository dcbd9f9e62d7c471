#include "uart.h"

#include <stdlib.h>

enum { UCSR0A = 0xC0, UCSR0B = 0xC1, UBRR0L = 0xC4, UBRR0H = 0xC5, UDR0 = 0xC6 };
enum { RXC = 0x80, TXC = 0x40, UDRE = 0x20, DOR = 0x08, U2X = 0x02, RXEN = 0x10, TXEN = 0x08 };
enum { RX_VECTOR = 25, UDRE_VECTOR = 26, BITS = 10 };
#define POLL_CYCLES 64

avr_int_vector_t *find_vector(avr_t *avr, uint8_t number)
{
    for (int i = 0; i < avr->interrupts.vector_count; i++)
        if (avr->interrupts.vector[i]->vector == number)
            return avr->interrupts.vector[i];
    abort();
}

static uint32_t cycles_a_bit(const struct uart *u)
{
    const uint8_t *data = u->avr->data;
    return (data[UCSR0A] & U2X ? 8u : 16u) * ((data[UBRR0H] << 8 | data[UBRR0L]) + 1u);
}

/* Two clocks that differ by over 4% do not sample the same bits. */
static uint8_t over_the_wire(const struct uart *u, uint8_t byte)
{
    double ratio = (double)u->avr->frequency / cycles_a_bit(u) / u->host_baud;
    return ratio > 0.96 && ratio < 1.04 ? byte : 0xFF;
}

/* Both interrupts follow a level: they are pending for as long as their condition holds. */
static void follow(avr_t *avr, avr_int_vector_t *vector, bool level)
{
    if (level)
        avr_raise_interrupt(avr, vector);
    else if (vector->pending)
        avr_clear_interrupt(avr, vector);
}

static void refresh(struct uart *u)
{
    follow(u->avr, u->received, u->holding > 0);
    follow(u->avr, u->emptied, u->unsent < 2);
}

static uint8_t read_register(avr_t *avr, avr_io_addr_t address, void *param)
{
    struct uart *u = param;
    if (address == UCSR0A)
        return (u->holding ? RXC : 0) | (u->transmitted ? TXC : 0) | (u->unsent < 2 ? UDRE : 0)
            | (u->overrun ? DOR : 0) | (avr->data[UCSR0A] & U2X);
    uint8_t byte = u->held[0];
    if (u->holding) {
        u->held[0] = u->held[1];
        u->held[1] = u->held[2];
        u->holding--;
    }
    u->overrun = false;
    refresh(u);
    return byte;
}

static void write_register(avr_t *avr, avr_io_addr_t address, uint8_t value, void *param)
{
    struct uart *u = param;
    if (address != UDR0) {
        avr->data[address] = value;
        if (address == UCSR0A && value & TXC)
            u->transmitted = false;
        if (address == UCSR0B && !(value & RXEN))
            u->holding = 0;
    } else if (avr->data[UCSR0B] & TXEN && u->unsent < 2) {
        if (!u->unsent)
            u->leaves = avr->cycle + BITS * cycles_a_bit(u);
        u->sending[u->unsent++] = value;
    }
    refresh(u);
}

void uart_attach(struct uart *u, avr_t *avr)
{
    u->avr = avr;
    u->received = find_vector(avr, RX_VECTOR);
    u->emptied = find_vector(avr, UDRE_VECTOR);
    for (avr_io_addr_t address = UCSR0A; address <= UDR0; address++) {
        int io = AVR_DATA_TO_IO(address);
        avr->io[io].r.c = address == UCSR0A || address == UDR0 ? read_register : NULL;
        avr->io[io].w.c = write_register;
        avr->io[io].r.param = avr->io[io].w.param = u;
    }
}

void uart_reset(struct uart *u)
{
    u->holding = u->unsent = 0;
    u->overrun = u->transmitted = false;
    u->avr->data[UCSR0A] = u->avr->data[UCSR0B] = 0;
}

static void receive(struct uart *u)
{
    avr_cycle_count_t now = u->avr->cycle;
    if (u->arriving) {
        if (now < u->arrives)
            return;
        uint8_t byte = u->from_host.bytes[u->from_host.tail++];
        if (u->avr->data[UCSR0B] & RXEN)
            u->held[u->holding++] = over_the_wire(u, byte);
        refresh(u);
    } else {
        u->arrives = now;
    }
    u->arriving = u->from_host.head != u->from_host.tail;
    if (u->arriving) {
        u->arrives += BITS * u->avr->frequency / u->host_baud;
        if (u->holding == 3) { /* the start bit overwrites the byte in the shift register */
            u->holding--;
            u->overrun = true;
            u->overruns++;
        }
    }
}

static void transmit(struct uart *u)
{
    if (u->unsent && u->avr->cycle >= u->leaves) {
        u->to_host.bytes[u->to_host.head++] = over_the_wire(u, u->sending[0]);
        u->sending[0] = u->sending[1];
        u->leaves += BITS * cycles_a_bit(u);
        u->transmitted = --u->unsent == 0;
        refresh(u);
    }
}

avr_cycle_count_t uart_advance(struct uart *u)
{
    receive(u);
    transmit(u);
    return u->avr->cycle + POLL_CYCLES;
}
