// The printhead rig on an Arduino Mega 2560. docs/printhead-rig.md has the wiring.
#include <Arduino.h>
#include <avr/wdt.h>

extern "C" {
#include "board.h"
#include "rig.h"
}

const unsigned long BAUD = 115200;
const uint16_t SUPPLY_MILLIVOLTS = 24000;  // the H-bridge's supply: set yours

// The code below addresses the first three by their registers, so those cannot move.
const uint8_t ENCODER_A = 2;  // PE4, INT4
const uint8_t ENCODER_B = 3;  // PE5, INT5
const uint8_t MOTOR_PWM = 11;  // OC1A
const uint8_t MOTOR_DIRECTION = 8;
const uint8_t MOTOR_ENABLE = 7;  // needs a pull-down resistor: the pin floats during a reset
const uint8_t HOME_SWITCH = 4;  // normally closed to ground, so a broken wire is noticed

const uint16_t PWM_TOP = 1023;  // 15.6 kHz

static struct rig rig;
static volatile uint16_t encoder;
static volatile bool ticked;

// The sketch runs the serial port itself. The core's `Serial` has a receive buffer of 64 bytes,
// which fills while one request is answered, and the Arduino IDE offers no way to enlarge it.
// With 256 bytes, an index wraps by itself and is read in one instruction.
static volatile uint8_t received[256], received_head, received_tail;
static volatile uint8_t unsent[256], unsent_head, unsent_tail;

uint16_t board_supply_millivolts(void) { return SUPPLY_MILLIVOLTS; }

uint16_t board_encoder(void) {
  uint8_t status = SREG;
  cli();
  uint16_t counts = encoder;
  SREG = status;
  return counts;
}

bool board_at_switch(void) { return digitalRead(HOME_SWITCH) == HIGH; }

void board_drive(int16_t millivolts) {
  digitalWrite(MOTOR_DIRECTION, millivolts < 0);
  OCR1A = ((uint32_t)abs(millivolts) * PWM_TOP + SUPPLY_MILLIVOLTS / 2) / SUPPLY_MILLIVOLTS;
  digitalWrite(MOTOR_ENABLE, HIGH);
}

void board_cut(void) {
  digitalWrite(MOTOR_ENABLE, LOW);
  OCR1A = 0;
}

// The barriers keep the compiler from moving the core's reads and writes across the lock.
void board_lock(void) {
  TIMSK3 = 0;
  asm volatile("" ::: "memory");
}

void board_unlock(void) {
  asm volatile("" ::: "memory");
  TIMSK3 = _BV(OCIE3A);
}

// Every edge of both channels counts. The index is the old pair of levels, then the new.
ISR(INT4_vect) {
  static const int8_t STEP[16] = {0, 1, -1, 0, -1, 0, 0, 1, 1, 0, 0, -1, 0, -1, 1, 0};
  static uint8_t levels;
  levels = (levels << 2 | (PINE >> 4 & 3)) & 15;
  encoder += STEP[levels];
}
ISR(INT5_vect, ISR_ALIASOF(INT4_vect));

// A byte that finds no room is dropped. Its frame then fails the CRC, and the host sends it again.
ISR(USART0_RX_vect) {
  uint8_t head = received_head;
  received[head++] = UDR0;
  if (head != received_tail) received_head = head;
}

ISR(USART0_UDRE_vect) {
  if (unsent_tail == unsent_head)
    UCSR0B &= ~_BV(UDRIE0);
  else
    UDR0 = unsent[unsent_tail++];
}

// The encoder and the serial port may interrupt the controller, but it may not interrupt itself.
ISR(TIMER3_COMPA_vect) {
  board_lock();
  sei();
  rig_tick(&rig);
  ticked = true;
  cli();
  board_unlock();
}

void setup() {
  board_cut();
  pinMode(MOTOR_ENABLE, OUTPUT);
  pinMode(MOTOR_DIRECTION, OUTPUT);
  pinMode(MOTOR_PWM, OUTPUT);
  pinMode(ENCODER_A, INPUT_PULLUP);
  pinMode(ENCODER_B, INPUT_PULLUP);
  pinMode(HOME_SWITCH, INPUT_PULLUP);

  cli();
  TIMSK0 = 0;  // nothing needs millis(), whose interrupt would hold up the encoder's
  UCSR0A = _BV(U2X0);
  UBRR0 = (F_CPU / 8 + BAUD / 2) / BAUD - 1;
  UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);  // 8 bits, no parity, one stop bit
  UCSR0B = _BV(RXEN0) | _BV(RXCIE0) | _BV(TXEN0);
  EICRB = _BV(ISC40) | _BV(ISC50);  // on any edge
  EIMSK = _BV(INT4) | _BV(INT5);
  TCCR1A = _BV(COM1A1) | _BV(WGM11) | _BV(WGM10);  // 10-bit fast PWM, no prescaler
  TCCR1B = _BV(WGM12) | _BV(CS10);
  TCCR3A = 0;
  TCCR3B = _BV(WGM32) | _BV(CS31);  // clear on compare, clock / 8
  OCR3A = F_CPU / 8 / 1000000 * BOARD_PERIOD_US - 1;
  board_unlock();
  wdt_enable(WDTO_60MS);
  sei();
}

void loop() {
  // If either the timer or this loop hangs, the watchdog resets the board, which cuts the motor.
  if (ticked) {
    ticked = false;
    wdt_reset();
  }
  if (received_tail != received_head) {
    uint8_t byte = received[received_tail];
    received_tail++;
    rig_receive(&rig, byte);
  }
  int byte;
  while ((uint8_t)(unsent_head + 1) != unsent_tail && (byte = rig_transmit(&rig)) >= 0) {
    unsent[unsent_head] = byte;
    unsent_head++;
    UCSR0B |= _BV(UDRIE0);
  }
}
