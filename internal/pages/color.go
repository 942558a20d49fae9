package pages

import (
	"fmt"
	"math"
)

// rgb has channels from 0 to 255.
type rgb [3]float64

// palette derives from the brand's colour those that text needs to stay readable.
func palette(color string) string {
	var r, g, b uint8
	_, _ = fmt.Sscanf(color, "#%02x%02x%02x", &r, &g, &b) // auth.New has checked it
	brand, black, white := rgb{float64(r), float64(g), float64(b)}, rgb{}, rgb{255, 255, 255}
	on := white
	if contrast(brand, white) < readable {
		on = black
	}
	// The least favourable backgrounds of style.css, in light and in dark.
	light, dark := rgb{0xf4, 0xf5, 0xf7}, rgb{0x1a, 0x1c, 0x22}
	return fmt.Sprintf(":root{--brand:%s;--on-brand:%s;--link-light:%s;--link-dark:%s}\n",
		brand, on, brand.readableOn(light, black), brand.readableOn(dark, white))
}

// readable is the contrast that WCAG 2 asks of text at level AA.
const readable = 4.5

func (c rgb) readableOn(background, toward rgb) rgb {
	mixed := c
	for step := 1.0; step <= 10 && contrast(mixed, background) < readable; step++ {
		for i := range c {
			mixed[i] = math.Round(c[i] + (toward[i]-c[i])*step/10)
		}
	}
	return mixed
}

func contrast(a, b rgb) float64 {
	x, y := a.luminance()+0.05, b.luminance()+0.05
	return max(x, y) / min(x, y)
}

func (c rgb) luminance() (sum float64) {
	for i, weight := range [3]float64{0.2126, 0.7152, 0.0722} {
		if v := c[i] / 255; v <= 0.04045 {
			sum += weight * v / 12.92
		} else {
			sum += weight * math.Pow((v+0.055)/1.055, 2.4)
		}
	}
	return sum
}

func (c rgb) String() string { return fmt.Sprintf("#%02x%02x%02x", int(c[0]), int(c[1]), int(c[2])) }
