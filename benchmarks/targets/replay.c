// Takes the observer through a log. For each row of y and u on standard input, it writes the lower
// bounds, the upper bounds and the status, all as doubles.

#include <string.h>
#include <unistd.h>

#include "observer.h"

int main(void) {
    static observer_state state;
    static observer_bounds bounds;
    static double row[OBSERVER_OUTPUTS + OBSERVER_INPUTS], answer[2 * OBSERVER_STATES + 1];
    observer_init(&state);  // If this refuses, so does every step.
    while (read(STDIN_FILENO, row, sizeof row) == sizeof row) {
        observer_status status = observer_step(&state, row, row + OBSERVER_OUTPUTS, &bounds);
        memcpy(answer, bounds.lower, sizeof bounds.lower);
        memcpy(answer + OBSERVER_STATES, bounds.upper, sizeof bounds.upper);
        answer[2 * OBSERVER_STATES] = status;
        if (write(STDOUT_FILENO, answer, sizeof answer) != sizeof answer) return 1;
    }
    return 0;
}
