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

# Download and boot the guest now.  Discovering tests allows a program only five
# seconds, and a first run takes longer.
get_property(subprot_is_probe GLOBAL PROPERTY IN_TRY_COMPILE)
if(NOT subprot_is_probe AND NOT SUBPROT_HAS_STARTED
   AND CMAKE_CROSSCOMPILING_EMULATOR MATCHES "^[^;]*subprot-run(;|$)")
  execute_process(COMMAND ${CMAKE_CROSSCOMPILING_EMULATOR} /bin/true
                  INPUT_FILE /dev/null)
  set(SUBPROT_HAS_STARTED TRUE CACHE INTERNAL "")
endif()

list(APPEND CMAKE_FIND_ROOT_PATH /usr/powerpc64le-linux-gnu)
list(REMOVE_DUPLICATES CMAKE_FIND_ROOT_PATH)
foreach(subprot_kind LIBRARY INCLUDE)
  if(NOT DEFINED CMAKE_FIND_ROOT_PATH_MODE_${subprot_kind})
    set(CMAKE_FIND_ROOT_PATH_MODE_${subprot_kind} ONLY)
  endif()
endforeach()
if(NOT DEFINED CMAKE_FIND_ROOT_PATH_MODE_PROGRAM)
  set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
endif()

# Keep pkg-config from the host's libraries: search those roots, and multiarch.
if(NOT DEFINED ENV{PKG_CONFIG_LIBDIR})
  set(subprot_places "")
  foreach(subprot_root IN LISTS CMAKE_FIND_ROOT_PATH CMAKE_SYSROOT)
    foreach(subprot_place lib share usr/lib/powerpc64le-linux-gnu usr/lib usr/share)
      string(APPEND subprot_places "${subprot_root}/${subprot_place}/pkgconfig:")
    endforeach()
  endforeach()
  set(ENV{PKG_CONFIG_LIBDIR}
      "${subprot_places}/usr/lib/powerpc64le-linux-gnu/pkgconfig:/usr/share/pkgconfig")
endif()
