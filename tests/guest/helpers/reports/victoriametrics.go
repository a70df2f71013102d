// The resident size is a count from /proc times 4096.
// https://github.com/VictoriaMetrics/metrics/pull/76
//
// SPDX-License-Identifier: GPL-2.0-or-later

package main

import (
	"bytes"
	"fmt"
	"os"
)

func main() {
	var size, resident int
	data := bytes.Repeat([]byte{1}, 64<<20)
	text, _ := os.ReadFile("/proc/self/statm")
	fmt.Sscan(string(text), &size, &resident)
	if resident*4096 < len(data) { /* guilty */
		fmt.Println("less is resident than was written")
		os.Exit(1)
	}
}
