#include "cli/program.h"

int main(int argc, char **argv)
{
    return rt_program_main(argc, argv, NULL);
}
