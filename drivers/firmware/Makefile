# Builds the sketch with Debian's gcc-avr, avr-libc and arduino-core-avr, and checks that it fits.
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
BUILD ?= build
CORE := $(ARDUINO)/cores/arduino
SKETCH := printhead_rig

# The bootloader takes 8 KiB of the flash, and 2 KiB of the RAM are left for the stack.
MAX_FLASH := 253952
MAX_RAM := 6144

# Debian's avr-libc lacks the DECIMAL_DIG that the Arduino core uses.
FLAGS := -mmcu=atmega2560 -Os -ffunction-sections -fdata-sections -DF_CPU=16000000L \
	-DARDUINO=10807 -DARDUINO_AVR_MEGA2560 -DDECIMAL_DIG=9 \
	-I$(CORE) -I$(ARDUINO)/variants/mega
CXXFLAGS := -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
STRICT := -Wall -Wextra -Werror

OURS := $(patsubst $(SKETCH)/%,$(BUILD)/%.o,$(wildcard $(SKETCH)/*.c $(SKETCH)/*.ino))
THEIRS := $(patsubst $(CORE)/%,$(BUILD)/core/%.o,$(wildcard $(CORE)/*.c $(CORE)/*.cpp))

.PHONY: all flash
.DELETE_ON_ERROR:

all: $(BUILD)/$(SKETCH).hex

flash: $(BUILD)/$(SKETCH).hex
	$(if $(PORT),,$(error name the board's port: make flash PORT=/dev/ttyACM0))
	avrdude -p atmega2560 -c wiring -P $(PORT) -b 115200 -D -U flash:w:$<:i

%.hex: %.elf
	@avr-size $< | awk 'NR == 2 { flash = $$1 + $$2; ram = $$2 + $$3; \
		print "flash", flash, "of $(MAX_FLASH), RAM", ram, "of $(MAX_RAM)"; \
		exit flash > $(MAX_FLASH) || ram > $(MAX_RAM) }'
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/$(SKETCH).elf: $(OURS) $(BUILD)/core.a
	avr-gcc $(FLAGS) -Wl,--gc-sections $^ -lm -o $@

$(BUILD)/core.a: $(THEIRS)
	avr-ar rcs $@ $^

$(OURS): $(wildcard $(SKETCH)/*.h)

$(BUILD)/%.c.o: $(SKETCH)/%.c | $(BUILD)/core
	avr-gcc $(FLAGS) -std=c99 $(STRICT) -c $< -o $@

$(BUILD)/%.ino.o: $(SKETCH)/%.ino | $(BUILD)/core
	avr-g++ $(FLAGS) $(CXXFLAGS) $(STRICT) -x c++ -c $< -o $@

$(BUILD)/core/%.c.o: $(CORE)/%.c | $(BUILD)/core
	avr-gcc $(FLAGS) -std=gnu11 -w -c $< -o $@

$(BUILD)/core/%.cpp.o: $(CORE)/%.cpp | $(BUILD)/core
	avr-g++ $(FLAGS) $(CXXFLAGS) -w -c $< -o $@

$(BUILD)/core:
	mkdir -p $@
