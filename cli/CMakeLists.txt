# Everything but main, so that other programs take the same command line.
file(GLOB cli_sources CONFIGURE_DEPENDS *.c groups/*.c names/*.c options/*.c report/*.c
     settings/*.c text/*.c)
list(FILTER cli_sources EXCLUDE REGEX "/main\\.c$")
add_library(ringtar_cli STATIC ${cli_sources})
target_link_libraries(ringtar_cli PUBLIC ringtar_core)
include(serve/CMakeLists.txt)

add_executable(ringtar main.c)
target_link_libraries(ringtar PRIVATE ringtar_cli)
add_subdirectory(mount)
add_subdirectory(mpi)

add_executable(option_reference tools/reference.c)
target_link_libraries(option_reference PRIVATE ringtar_cli)
# Brings the tables at the end of docs/reference/options.md up to date.
add_custom_target(option-docs
  COMMAND sh -c "sed -i '/^## Differences from GNU tar$/,$d' \"$1\" && \"$0\" >>\"$1\""
          $<TARGET_FILE:option_reference> ${PROJECT_SOURCE_DIR}/docs/reference/options.md
  DEPENDS option_reference VERBATIM)
