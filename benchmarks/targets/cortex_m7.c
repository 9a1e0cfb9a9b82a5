// Starts replay.c on QEMU's mps2-an500 board, with no operating system, and measures it.
//
// Semihosting gives it three of the host's files: `log` to read, and `bounds` and `measures` to
// write. The measures are 32-bit words: the size of the state, the timer's ticks for two loops of
// known length and then for each step, and last the bytes of stack that were used.

#include <stdint.h>
#include <string.h>
#include <unistd.h>

#include "observer.h"

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define TIMER ((volatile uint32_t *)0x40000000)  // It counts down.
#define PAINT 0xA5C3E187u

enum { TIMER_CONTROL, TIMER_VALUE, TIMER_RELOAD };
enum { HOST_OPEN = 0x01, HOST_WRITE = 0x05, HOST_READ = 0x06, HOST_EXIT = 0x20 };
enum { READ_BINARY = 1, WRITE_BINARY = 5, APPLICATION_EXIT = 0x20026, FAULT_STATUS = 101 };
enum { MEASURES = 2 };

extern char data_start[], data_end[], data_in_flash[], bss_start[];
extern uint32_t bss_end[], stack_top[];
int main(void);

static uint32_t files[3];

static uint32_t ask_host(uint32_t request, uint32_t first, const void *second, uint32_t third) {
    const uint32_t arguments[] = {first, (uint32_t)second, third};
    register uint32_t r0 __asm__("r0") = request;
    register const uint32_t *r1 __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uint32_t open_on_host(const char *name, uint32_t mode) {
    return ask_host(HOST_OPEN, (uint32_t)name, (const void *)mode, strlen(name));
}

static void leave(int status) { ask_host(HOST_EXIT, APPLICATION_EXIT, (const void *)status, 0); }

// The host answers with how many bytes it did not transfer.
int read(int file, void *bytes, size_t size) {
    return size - ask_host(HOST_READ, files[file], bytes, size);
}

int write(int file, const void *bytes, size_t size) {
    return size - ask_host(HOST_WRITE, files[file], bytes, size);
}

static void record(uint32_t measure) { write(MEASURES, &measure, sizeof measure); }

// Starting afresh keeps the timer from wrapping within a measurement.
static inline void start_timer(void) { TIMER[TIMER_VALUE] = UINT32_MAX; }
static inline void record_timer(void) { record(UINT32_MAX - TIMER[TIMER_VALUE]); }

// Each pass is two instructions.
__attribute__((noipa)) static void time_loop(uint32_t passes) {
    start_timer();
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(passes) : : "cc");
    record_timer();
}

// The linker's --wrap sends replay.c's calls here.
__typeof__(observer_step) __real_observer_step;
observer_status __wrap_observer_step(
    observer_state *state, const double *y, const double *u, observer_bounds *bounds) {
    start_timer();
    observer_status status = __real_observer_step(state, y, u, bounds);
    record_timer();
    return status;
}

static void paint_stack(void) {
    uint32_t *in_use;
    __asm__ volatile("mov %0, sp" : "=r"(in_use));
    for (volatile uint32_t *word = bss_end; word < in_use; word++) *word = PAINT;
}

static uint32_t stack_used(void) {
    const volatile uint32_t *word = bss_end;
    while (*word == PAINT) word++;
    return (uint32_t)stack_top - (uint32_t)word;
}

void reset(void) {
    COPROCESSOR_ACCESS |= 0xFu << 20;  // The FPU is off after a reset.
    __asm__ volatile("dsb\n isb" : : : "memory");
#ifdef FPSCR
    __builtin_arm_set_fpscr(FPSCR);
#endif
    memcpy(data_start, data_in_flash, data_end - data_start);
    memset(bss_start, 0, (char *)bss_end - bss_start);
    files[STDIN_FILENO] = open_on_host("log", READ_BINARY);
    files[STDOUT_FILENO] = open_on_host("bounds", WRITE_BINARY);
    files[MEASURES] = open_on_host("measures", WRITE_BINARY);
    TIMER[TIMER_RELOAD] = UINT32_MAX;
    TIMER[TIMER_CONTROL] = 1;

    record(sizeof(observer_state));
    time_loop(1);
    time_loop(1 + LOOP_INSTRUCTIONS / 2);
    paint_stack();
    int status = main();
    record(stack_used());
    leave(status);
}

static void fault(void) { leave(FAULT_STATUS); }

// Faults that have no handler of their own, such as a misaligned double, become hard faults.
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*non_maskable)(void), (*hard_fault)(void);
} vectors = {stack_top, reset, fault, fault};
