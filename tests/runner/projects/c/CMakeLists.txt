# SPDX-License-Identifier: GPL-2.0-or-later
cmake_minimum_required(VERSION 3.21)
project(p C)
enable_testing()
set(SRCDIR -DSRCDIR="${CMAKE_SOURCE_DIR}")

try_run(status built ${CMAKE_BINARY_DIR} SOURCES ${CMAKE_SOURCE_DIR}/t.c
        ${CMAKE_SOURCE_DIR}/lib.c COMPILE_DEFINITIONS ${SRCDIR}
        RUN_OUTPUT_VARIABLE said ARGS define)
message(STATUS "try_run: ${said}")

add_library(answer SHARED lib.c)
add_library(plug MODULE lib.c)
set_target_properties(plug PROPERTIES PREFIX "")
add_executable(helper helper.c)
add_executable(t t.c)
target_link_libraries(t answer)
target_compile_definitions(t PRIVATE ${SRCDIR})

foreach(mode shlib pages define env plugin sibling write)
  add_test(NAME ${mode} COMMAND t ${mode})
endforeach()
set_tests_properties(env PROPERTIES ENVIRONMENT srcdir=${CMAKE_SOURCE_DIR})
add_test(NAME arg COMMAND t arg ${CMAKE_SOURCE_DIR}/data/in.txt)
add_test(NAME relative COMMAND t relative WORKING_DIRECTORY ${CMAKE_SOURCE_DIR})
add_test(NAME written COMMAND ${CMAKE_COMMAND} -E cat out.txt)

add_custom_command(OUTPUT gen.c COMMAND t write gen.c)
add_library(gen STATIC EXCLUDE_FROM_ALL gen.c)
