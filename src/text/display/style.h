/* The report's style sheet. Nothing folds or scrolls but a path diagram: a table that is too wide
   for the screen or the paper shows each row as a card. Figures are never drawn smaller than their
   size. */
#pragma once

#define USP_CARD_RULES(table) \
  table \
      "," table " tbody{display:block}" table \
      " thead{position:absolute;clip-path:inset(50%);width:1px;height:1px;overflow:hidden}" table \
      " tr{display:flex;flex-wrap:wrap;padding:.3em 0}" table \
      " tbody th{flex:100%;font-weight:600}" table \
      " td{display:block;text-align:left;overflow-wrap:anywhere}" table " td:empty," table \
      " tbody th:empty{display:none}" table " td::before{content:attr(data-h) ' ';color:#4a5565}"

static const char *const usp_report_style[] = {
    "body{font:15px/1.5 system-ui,sans-serif;color:#1c2430;max-width:1000px;margin:1.5em "
    "auto;padding:0 10px;overflow-wrap:anywhere}",
    "h1{font-size:1.6em;line-height:1.2}a{color:#0b5394}",
    "h2{font-size:1.2em;margin:1.8em 0 .4em;border-bottom:1px solid "
    "#9aa4b2}h2,h2+p,.legend,caption{break-after:avoid}",
    "p{margin:.3em 0 .8em;color:#4a5565}li{margin:.3em 0}ul{padding-left:1.4em}:target{outline:2px "
    "solid #0b5394}",
    "dl{display:grid;grid-template-columns:8em 1fr;gap:.25em 1em}dt{color:#4a5565}dd{margin:0}",
    ".warnings{background:#fff6e5;border-left:4px solid #e69f00;padding:.6em 1em .6em 2em}",
    ".mark{color:#9c2f00;font-weight:600;font-size:12px;display:inline-block;margin-left:.4em}",
    "figure{display:inline-flex;flex-direction:column;justify-content:end;margin:0 0 "
    "10px;vertical-align:bottom;width:168px;max-width:100%}",
    "figure.large{width:340px}figcaption{font-size:13px;font-weight:600;line-height:1.25;padding:0 "
    "6px}figure,tr{break-inside:avoid}",
    "svg{font-size:12px;fill:#4a5565}figure svg{width:100%;height:auto}polyline,.legend "
    "path{fill:none;stroke-width:2}",
    ".grid{stroke:#d9dee5}.marker{stroke:#4a5565;stroke-dasharray:4 3}.axis{text-anchor:middle}",
    ".legend span{margin-right:1em;display:inline-block}.legend "
    "svg{margin-right:4px}.scroll{overflow-x:auto}",
    ".node{fill:#f5f6f8;stroke:#4a5565}.loading,.path,.arc{fill:none;stroke:#7a8594;marker-end:url("
    "#head)}",
    ".path{stroke:#0072b2;stroke-width:2.5}.arc{stroke-dasharray:4 3;marker-start:url(#head)}",
    ".weight{text-anchor:middle;fill:#1c2430;stroke:#fff;stroke-width:4;paint-order:stroke}",
    "table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums;margin:1em 0 "
    "1.6em;print-color-adjust:exact}",
    "caption{text-align:left;font-weight:600;font-size:14px;display:table-caption;min-width:min("
    "22em,90vw);padding-bottom:.3em}",
    "td,th{padding:.15em "
    ".5em;text-align:right;vertical-align:top}th{font-weight:400}td{overflow-wrap:break-word}",
    "tr>:first-child,.map td{text-align:left}thead th{font-weight:600;border-bottom:1px solid "
    "#9aa4b2;vertical-align:bottom;overflow-wrap:break-word}",
    "tbody th{min-width:5em}tbody tr:nth-child(even){background:#f1f3f6}.map "
    "td{overflow-wrap:anywhere}.map td+td{width:60%}",
    ".bar{display:inline-block;height:.8em;background:#0072b2;margin-right:.3em}",
    USP_CARD_RULES(".huge") ".huge caption{display:block}",
    "@media screen and (max-width:760px){dl{display:block}dd{margin-bottom:.5em}.wide "
    "caption{display:block}",
    USP_CARD_RULES(".wide") "}",
    "@media screen and (min-width:1000px){figure{width:200px}figure.large{width:440px}}",
    "@media print{body{margin:0;font-size:13px}table{font-size:11px}.scroll "
    "svg{max-width:100%;height:auto}}"};
