# Everything but main, so that other programs take the same command line.
file(GLOB cli_sources CONFIGURE_DEPENDS *.c groups/*.c names/*.c options/*.c report/*.c text/*.c)
list(FILTER cli_sources EXCLUDE REGEX "/main\\.c$")
add_library(ringtar_cli STATIC ${cli_sources})
target_link_libraries(ringtar_cli PUBLIC ringtar_core)

add_executable(ringtar main.c)
target_link_libraries(ringtar PRIVATE ringtar_cli)
