// SPDX-License-Identifier: GPL-2.0-or-later
//
// Goroutines, a heap that grows and is given back, a mapped file, HTTP, netlink
// and a child.
package main

import (
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"runtime/debug"
	"sort"
	"syscall"
)

func churn(seed int) int {
	table := map[int][]byte{}
	for i := 0; i < 60000; i++ {
		table[(i*7919+seed)%20011] = make([]byte, 100+i%3000)
	}
	keys := make([]int, 0, len(table))
	for key := range table {
		keys = append(keys, key)
	}
	sort.Ints(keys)
	return keys[len(keys)-1]
}

func main() {
	results, sum := make(chan int), 0
	for round := 0; round < 3; round++ {
		for i := 0; i < 4; i++ {
			go func(seed int) { results <- churn(seed) }(i)
		}
		for i := 0; i < 4; i++ {
			sum += <-results
		}
		debug.FreeOSMemory()
	}
	file, _ := os.CreateTemp("", "job")
	file.Truncate(1 << 22)
	data, _ := syscall.Mmap(int(file.Fd()), 0, 1<<22, 3, syscall.MAP_SHARED)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		packer := gzip.NewWriter(w)
		packer.Write(data)
		packer.Close()
	}))
	reply, _ := http.Get(server.URL)
	size, _ := io.Copy(io.Discard, reply.Body)
	_, err := net.Interfaces()
	child, _ := exec.Command("echo", "child").Output()
	fmt.Print(sum, " ", size, " ", err, " ", string(child))
}
