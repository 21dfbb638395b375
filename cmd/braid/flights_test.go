package main

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// TestMainJob runs a sink and four sites as five processes, on the nycflights13 data.
func TestMainJob(t *testing.T) {
	data, _ := filepath.Abs("../../../shared/data/nycflights13")
	if _, err := os.Stat(data); err != nil {
		t.Skip("the nycflights13 data is not beside the checkout")
	}
	for _, c := range []struct {
		flags         string
		rows, matched int
		sum           float64
	}{
		{"--asof backward", 328_521, 328_521, 18_667_620.94},
		{"--asof backward --tolerance 1h", 328_521, 326_970, 18_602_906.74},
		{"--asof forward", 328_521, 327_543, 18_703_352.44},
		{"--asof nearest", 328_521, 328_521, 18_705_804.32},
		{"--between=-90m,30m", 659_434, 659_434, 37_522_453.04},
		{"--window 3h", 981_071, 981_071, 55_802_713.14},
	} {
		t.Run(c.flags, func(t *testing.T) {
			s := newSite(t)
			send := func(file, stream string) *process {
				return s.braid("send", filepath.Join(data, file), "--as", stream).start()
			}
			processes := []*process{send("flights.parquet", "flights"), send("weather-ewr.csv", "weather")}
			processes = append(processes,
				s.braid(strings.Fields("join @flights @weather:3 --on origin --time time -o out.parquet "+c.flags)...).start(),
				send("weather-jfk.csv", "weather"), send("weather-lga.csv", "weather"))
			for _, p := range processes {
				p.expect(0)
			}

			s.braid("cat", "out.parquet", "--columns", "time_right,temp", "-o", "out.csv").start().expect(0)
			rows := readCSV(t, s.path("out.csv"))[1:]
			matched := slices.DeleteFunc(slices.Clone(rows), func(row []string) bool { return row[0] == "" })
			var sum float64
			for _, row := range matched {
				temp, _ := strconv.ParseFloat(row[1], 64)
				sum += temp
			}
			if len(rows) != c.rows || len(matched) != c.matched || math.Abs(sum-c.sum) > 0.005 {
				t.Errorf("%d rows, %d matched, sum %.2f; want %d, %d, %.2f", len(rows), len(matched), sum, c.rows, c.matched, c.sum)
			}
		})
	}
}

func readCSV(t *testing.T, path string) [][]string {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows
}
