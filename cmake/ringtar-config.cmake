# ringtar::ringtar is the shared library, and ringtar::static the static one.
include("${CMAKE_CURRENT_LIST_DIR}/ringtar-targets.cmake")
