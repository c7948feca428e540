# ringtar-mpi is optional, and the only program that links MPI.
find_package(MPI 3.0 QUIET COMPONENTS C)
if(MPI_C_FOUND)
  file(GLOB mpi_sources CONFIGURE_DEPENDS *.c)
  add_executable(ringtar-mpi ${mpi_sources})
  target_link_libraries(ringtar-mpi PRIVATE ringtar_cli MPI::MPI_C)
else()
  message(STATUS "Leaving out ringtar-mpi: MPI 3.0 or later was not found")
endif()
