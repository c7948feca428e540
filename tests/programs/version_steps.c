/* Drives the server's memory of versions with a clock of its own. For each step of
 * SECOND VERSION RANGE, it prints 1 if a range that names no version would be granted. */
#include <stdio.h>
#include <stdlib.h>

#include "cli/serve/versions.c" /* NOLINT(bugprone-suspicious-include): not in the library */

int main(int argc, char **argv)
{
    static struct rt_versions versions = {.lock = PTHREAD_MUTEX_INITIALIZER};
    for (int i = 1; i + 2 < argc; i += 3) {
        struct rt_sighting sighting = {.path = "d",
                                       .tag = strtoull(argv[i + 1], NULL, 10),
                                       .time = strtoull(argv[i], NULL, 10) * RT_SECOND,
                                       .bare_range = argv[i + 2]};
        printf("%d", rt_versions_note(&versions, &sighting));
    }
    return 0;
}
