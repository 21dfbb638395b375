// Plant stands in for the instruments of the job in plant.yaml. It writes their
// calibrations to gains.csv, and then appends readings to one log for each site.
// Its clock runs fast, so that a day of the lake is finished about every 15 seconds.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"time"
)

var (
	sites = []string{"north", "south", "harbour"}
	kinds = []string{"flow", "pressure"}
	start = time.Date(2026, time.March, 1, 18, 0, 0, 0, time.UTC)
)

const interval = 20 * time.Second

func main() {
	length := flag.Duration("length", 72*time.Hour, "how much of the instruments' time to write")
	speed := flag.Float64("speed", 6000, "how many times faster their clock runs; 0 writes everything at once")
	lead := flag.Duration("lead", 3*time.Second, "how long to wait after the first readings, so that every source has joined before time moves on")
	flag.Parse()
	if err := errors.Join(writeGains(*length), writeLogs(*length, *speed, *lead)); err != nil {
		log.Fatal(err)
	}
}

// writeGains calibrates each instrument every eight hours.
func writeGains(length time.Duration) error {
	random, text := rand.New(rand.NewPCG(1, 0)), "time,instrument,gain\n"
	for at := start.Add(-time.Hour); at.Before(start.Add(length)); at = at.Add(8 * time.Hour) {
		for _, site := range sites {
			for _, kind := range kinds {
				text += fmt.Sprintf("%s,%s-%s,%.3f\n", at.Format(time.RFC3339), site, kind, 0.9+random.Float64()/5)
			}
		}
	}
	return os.WriteFile("gains.csv", []byte(text), 0o666)
}

func writeLogs(length time.Duration, speed float64, lead time.Duration) error {
	var logs []*os.File
	for _, site := range sites {
		file, err := os.OpenFile(site+".csv", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil {
			return err
		}
		defer file.Close()
		logs = append(logs, file)
	}
	random, header, began := rand.New(rand.NewPCG(2, 0)), "time,site,instrument,raw\n", time.Now().Add(lead)
	for passed := time.Duration(0); passed < length; passed, header = passed+interval, "" {
		if passed > 0 && speed > 0 {
			time.Sleep(time.Until(began.Add(time.Duration(float64(passed) / speed))))
		}
		for i, site := range sites {
			lines := header
			for _, kind := range kinds {
				// A reading may be logged after a later one, though by less than the job's lateness.
				at := start.Add(passed - time.Duration(random.IntN(30))*time.Second)
				raw := 50 + 10*math.Sin(passed.Hours()) + random.NormFloat64()
				lines += fmt.Sprintf("%s,%s,%[2]s-%s,%.2f\n", at.Format(time.RFC3339), site, kind, raw)
			}
			if _, err := logs[i].WriteString(lines); err != nil {
				return err
			}
		}
	}
	return nil
}
