// The page and the styles that every PDF shares.
// Sizes are fixed wherever they can be: typst lays out an `auto` column's cells twice.

#let (sheet, data) = json(bytes(sys.inputs.data))

#let ink = rgb("#1b2430")
#let muted = rgb("#56616f")
#let rule = rgb("#b4bcc6")
#let wash = rgb("#f1f4f7")
#let accent = rgb("#17457a")
#let alarm = rgb("#b3261e")

#let bold = text.with(weight: 700)
#let quiet = text.with(fill: muted)
#let loud = text.with(weight: 700, fill: alarm)

// For our own words, whose widths were added up beforehand. Never for a user's: without kerning,
// typst 0.15 fails on right-to-left text in a font that has a `kern` table.
#let unkerned = text.with(kerning: false)

#let layers = sheet.layers.map(lines => if lines != () {
  place(top + left, block(width: 210mm, {
    set text(sheet.label-size * 1mm, muted, top-edge: "baseline")
    for (y, line) in lines {
      place(dy: y * 1mm, for (gap, words) in line { h(gap * 1mm); words })
    }
  }))
})

// A Plot of the data, at its own size.
#let plot(p) = block(breakable: false, spacing: 0.5mm, {
  image(bytes(sys.inputs.at(p.name)), format: "svg", width: p.width * 1mm, height: p.height * 1mm)
  layers.at(p.layer)
})

#let section(title) = block(above: 3.6mm, below: 1.8mm, sticky: true, bold(9pt, accent, title))

// Facts, one under the other. Each comes as (label, text, alert, the label's width in em).
#let facts(list) = if list != () {
  let indent = calc.max(..list.map(array.last)) + 0.9
  set par(hanging-indent: indent * 1em, spacing: 0.55em)
  for (label, words, alert, width) in list {
    par({
      if alert { unkerned(alarm, weight: 700, label) } else { unkerned(muted, label) }
      h((indent - width) * 1em)
      words
    })
  }
}

#let fact-columns(lists, widths) = grid(columns: widths, column-gutter: 4mm, ..lists.map(facts))

// Facts in one paragraph, each starting a line.
#let run-in(list) = {
  list.map(((label, words, alert, _)) => {
    if alert { loud(label + ": ") } else { bold(label + ": ") }
    words
  }).join(linebreak())
}

#let banner(title, words) = block(
  width: 100%, inset: 2mm, fill: rgb("#fbeceb"), stroke: 0.5mm + alarm,
  { loud(10pt, title); h(2mm); words },
)

// A table that ruled.py has already set: lines of (gap, style, text) over a drawing.
#let ruled(t) = block(width: 100%, height: t.drawing.height * 1mm, breakable: false, {
  let styles = (none, bold, loud, text.with(6.5pt, muted), text.with(6.5pt, alarm))
  place(plot(t.drawing))
  set text(t.size * 1pt, top-edge: (t.pitch / 2 + 1) * 1mm, bottom-edge: (1 - t.pitch / 2) * 1mm)
  set text(kerning: false, script: "latn", dir: ltr)
  set par(leading: 0pt)
  for line in t.lines {
    for (gap, style, words) in line {
      h(gap * 1mm)
      if style == 0 { words } else { styles.at(style)(words) }
    }
    linebreak()
  }
})

// The site on the left; the title on the right, over `aside`.
#let letterhead(aside) = block(below: 3mm, stroke: (bottom: 0.4mm + accent), inset: (bottom: 2mm), {
  let title = bold(14pt, accent, sheet.title)
  let site = {
    if sheet.organization != none { bold(10pt, sheet.organization); linebreak() }
    quiet(7pt, sheet.letterhead.join("\n", default: ""))
  }
  if sheet.logo != none {
    let logo = context {
      let size = measure(image(sheet.logo))
      image(sheet.logo, width: calc.min(40mm, 11mm * (size.width / size.height)))
    }
    site = grid(columns: (auto, 1fr), column-gutter: 3mm, align: horizon, logo, site)
  }
  let unnamed = sheet.logo == none and sheet.organization == none and sheet.letterhead == ()
  grid(
    columns: (1fr, 76mm),
    align: (left + bottom, right + bottom),
    ..if unnamed { (title, aside) } else { (site, { set par(leading: 1.8mm); title; linebreak(); aside }) },
  )
})

#let footer(count) = block(width: 100%, stroke: (top: 0.15mm + rule), inset: (top: 1.4mm), {
  set text(6.5pt)
  // The box keeps a right-to-left name from drawing the identifier's digits into its own order.
  box(bold(sheet.subject))
  h(3mm)
  sheet.identifier
  h(1fr)
  sheet.status
  h(3mm)
  count
  linebreak()
  quiet(6pt, sheet.imprint + " " + sheet.notice)
})

// Starts a second page, unless the first has already run over.
#let second-page(body) = if sheet.two-pages {
  set page(footer: footer[Page 2 of 2])
  body
} else {
  // The mark is in a block, as a bare one would move with the break and undo it.
  block(height: 0pt, spacing: 0pt)[#metadata(none)<first-part-ends>]
  context if locate(<first-part-ends>).page() == 1 { pagebreak() }
  body
}

// As wide as A4 and as tall as Letter, so that it prints on either at full size.
#let pages(body) = {
  set document(title: sheet.title)
  set text(8pt, ink, font: sheet.fonts, fallback: false, lang: "en")
  set text(ligatures: false, cjk-latin-spacing: none, overhang: false)
  set par(leading: 0.48em, spacing: 2mm, linebreaks: "simple")
  set block(spacing: 2mm)
  set page(
    width: 210mm,
    height: 279.4mm,
    margin: (x: 12mm, top: 11mm, bottom: 18mm),
    footer: footer(if sheet.two-pages [Page 1 of 2] else {
      context [Page #counter(page).get().first() of #counter(page).final().first()]
    }),
    footer-descent: 2mm,
    foreground: if sheet.watermark != "" {
      rotate(-50deg, box(width: 300mm, bold(72pt, alarm.transparentize(68%), sheet.watermark)))
    },
  )
  body
}
