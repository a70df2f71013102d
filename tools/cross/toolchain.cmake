# cmake --toolchain THIS-FILE -B build && cmake --build build && ctest --test-dir build
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR ppc64le)
set(CMAKE_C_COMPILER powerpc64le-linux-gnu-gcc)
set(CMAKE_CXX_COMPILER powerpc64le-linux-gnu-g++)

# --source is for try_run(), which comes before the build tree names its source.
# ctest would take status 124 or 125 for the test's own, and might pass it.
if(NOT DEFINED CMAKE_CROSSCOMPILING_EMULATOR)
  if(DEFINED ENV{CMAKE_CROSSCOMPILING_EMULATOR})
    set(CMAKE_CROSSCOMPILING_EMULATOR $ENV{CMAKE_CROSSCOMPILING_EMULATOR})
  else()
    set(CMAKE_CROSSCOMPILING_EMULATOR
        subprot-run --project --abort-on-error --source "${CMAKE_SOURCE_DIR}")
  endif()
endif()

set(CMAKE_FIND_ROOT_PATH /usr/powerpc64le-linux-gnu)
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
