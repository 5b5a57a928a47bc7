/* Text that reads the same, made the same. */
#pragma once
#include "../base/heap.h"

#define USP_MOST_GROWTH 3 /* of a character's bytes, as a Hangul syllable becomes three letters */

/* Unicode's canonical decompositions: each small letter with this mark, and then without it. */
static const struct {
  uint32_t mark;
  const char *pairs;
} usp_compositions[] = {
    {0x300, "àaèeìiòoùuǜüǹnѐеѝиḕēṑōẁwầâằă"
            "ềêồôờơừưỳy"},
    {0x301, "áaéeíióoúuýyćcĺlńnŕrśsźzǘüǵg"
            "ǻåǽæǿøΐϊάαέεήηίιΰϋόούυώωϓϒѓг"
            "ќкḉçḗēḯïḱkḿmṍõṓōṕpṹũẃwấâắăếê"
            "ốôớơứư"},
    {0x302, "âaêeîiôoûuĉcĝgĥhĵjŝsŵwŷyẑzậạ"
            "ệẹộọ"},
    {0x303, "ãañnõoĩiũuṽvẫâẵăẽeễêỗôỡơữưỹy"},
    {0x304, "āaēeīiōoūuǖüǟäǡȧǣæǭǫȫöȭõȱȯȳy"
            "ӣиӯуḡgḹḷṝṛ"},
    {0x306, "ăaĕeğgĭiŏoŭuйиўуӂжӑаӗеḝȩặạ"},
    {0x307, "ċcėeġgżzȧaȯoḃbḋdḟfḣhṁmṅnṗpṙr"
            "ṡsṥśṧšṩṣṫtẇwẋxẏyẛſ"},
    {0x308, "äaëeïiöoüuÿyϊιϋυϔϒёеїіӓаӛәӝж"
            "ӟзӥиӧоӫөӭэӱуӵчӹыḧhṏõṻūẅwẍxẗt"},
    {0x309, "ảaẩâẳăẻeểêỉiỏoổôởơủuửưỷy"},
    {0x30a, "åaůuẘwẙy"},
    {0x30b, "őoűuӳу"},
    {0x30c, "čcďděeľlňnřršsťtžzǎaǐiǒoǔuǚü"
            "ǧgǩkǯʒǰjȟh"},
    {0x30f, "ȁaȅeȉiȍoȑrȕuѷѵ"},
    {0x311, "ȃaȇeȋiȏoȓrȗu"},
    {0x31b, "ơoưu"},
    {0x323, "ḅbḍdḥhḳkḷlṃmṇnṛrṣsṭtṿvẉwẓzạa"
            "ẹeịiọoợơụuựưỵy"},
    {0x324, "ṳu"},
    {0x325, "ḁa"},
    {0x326, "șsțt"},
    {0x327, "çcģgķkļlņnŗrşsţtȩeḑdḩh"},
    {0x328, "ąaęeįiųuǫo"},
    {0x32d, "ḓdḙeḽlṋnṱtṷu"},
    {0x32e, "ḫh"},
    {0x330, "ḛeḭiṵu"},
    {0x331, "ḇbḏdḵkḻlṉnṟrṯtẕzẖh"},
    {0x3099, "がかぎきぐくげけごこざさじしずすぜせぞそだたぢちづつでて"
             "どとばはびひぶふべへぼほゔうゞゝガカギキグクゲケゴコザサ"
             "ジシズスゼセゾソダタヂチヅツデテドトバハビヒブフベヘボホ"
             "ヴウヷワヸヰヹヱヺヲヾヽ"},
    {0x309a, "ぱはぴひぷふぺへぽほパハピヒプフペヘポホ"},
};

/* Capitals from `first` to `last`, every `step`, lie `shift` before their small letters. */
static const struct {
  uint32_t first, last, step, shift;
} usp_capitals[] = {
    {'A', 'Z', 1, 32},     {0xc0, 0xd6, 1, 32},   {0xd8, 0xde, 1, 32},   {0x100, 0x12e, 2, 1},
    {0x132, 0x136, 2, 1},  {0x139, 0x147, 2, 1},  {0x14a, 0x176, 2, 1},  {0x179, 0x17d, 2, 1},
    {0x1a0, 0x1a4, 2, 1},  {0x1af, 0x1af, 1, 1},  {0x1cd, 0x1db, 2, 1},  {0x1de, 0x1ee, 2, 1},
    {0x1f8, 0x21e, 2, 1},  {0x222, 0x232, 2, 1},  {0x386, 0x386, 1, 38}, {0x388, 0x38a, 1, 37},
    {0x38c, 0x38c, 1, 64}, {0x38e, 0x38f, 1, 63}, {0x391, 0x3ab, 1, 32}, {0x3c2, 0x3c2, 1, 1},
    {0x400, 0x40f, 1, 80}, {0x410, 0x42f, 1, 32}, {0x460, 0x480, 2, 1},  {0x48a, 0x4be, 2, 1},
    {0x4c1, 0x4cd, 2, 1},  {0x4d0, 0x52e, 2, 1},  {0x531, 0x556, 1, 48}, {0x1e00, 0x1e94, 2, 1},
    {0x1ea0, 0x1efe, 2, 1}};

/* An invalid byte stands for itself. */
USP_LOCAL uint32_t usp_take_character(const char **text) {
  const size_t n = usp_utf8_length(*text);
  uint32_t c = (unsigned char)*(*text)++;
  if (n > 1) c &= 0x7fU >> n;
  for (size_t i = 1; i < n; i++) c = c << 6 | ((unsigned char)*(*text)++ & 0x3fU);
  return c;
}

USP_LOCAL uint32_t usp_small_letter(uint32_t c) {
  if (c >= 0xff01 && c <= 0xff5e) c -= 0xfee0; /* of full width */
  if (c == 0x130) return 'i';
  if (c == 0x178) return 0xff;
  for (size_t i = 0; i < USP_COUNT(usp_capitals) && c >= usp_capitals[i].first; i++)
    if (c <= usp_capitals[i].last && (c - usp_capitals[i].first) % usp_capitals[i].step == 0)
      return c + usp_capitals[i].shift;
  return c;
}

/* Takes the last mark off *c and returns it; or 0. */
USP_LOCAL uint32_t usp_take_mark(uint32_t *c) {
  for (size_t i = 0; i < USP_COUNT(usp_compositions) && *c > 0x7f; i++)
    for (const char *p = usp_compositions[i].pairs; *p;) {
      const uint32_t whole = usp_take_character(&p), bare = usp_take_character(&p);
      if (whole != *c) continue;
      *c = bare;
      return usp_compositions[i].mark;
    }
  return 0;
}

USP_LOCAL char *usp_put_decomposed(char *out, uint32_t c) {
  if (c == 0xdf) return usp_put_character(usp_put_character(out, 's'), 's');
  if (c >= 0xac00 && c <= 0xd7a3) {
    const uint32_t s = c - 0xac00;
    out = usp_put_character(usp_put_character(out, 0x1100 + s / 588), 0x1161 + s % 588 / 28);
    return s % 28 ? usp_put_character(out, 0x11a7 + s % 28) : out;
  }
  const uint32_t last = usp_take_mark(&c), first = last ? usp_take_mark(&c) : 0;
  out = usp_put_character(out, c);
  if (first) out = usp_put_character(out, first);
  return last ? usp_put_character(out, last) : out;
}

USP_LOCAL bool usp_is_space(uint32_t c) {
  return c == ' ' || c == '\t' || c == 0xa0 || (c >= 0x2000 && c <= 0x200a) || c == 0x202f ||
         c == 0x3000;
}

USP_LOCAL bool usp_is_invisible(uint32_t c) {
  return c == 0xad || (c >= 0x200b && c <= 0x200f) || c == 0xfeff;
}

/* A copy in lower case, with accents apart from their letters, no invisible characters, and single
   plain spaces between words. It knows Latin, Greek, Cyrillic, Armenian, kana and Hangul. */
USP_COLD char *usp_fold_text(usp_call *call, const char *text) {
  char *folded = USP_NEW(call, char, USP_MOST_GROWTH *strlen(text) + 1), *out = folded;
  if (call->status) return NULL;
  for (bool gap = false; *text;) {
    const uint32_t c = usp_take_character(&text);
    if (usp_is_space(c)) gap = out > folded;
    if (usp_is_space(c) || usp_is_invisible(c)) continue;
    if (gap) *out++ = ' ';
    gap = false;
    out = usp_put_decomposed(out, c == 0x2019 ? '\'' : usp_small_letter(c));
  }
  return folded;
}

/* Whether two texts fold to the same. */
USP_COLD bool usp_same_text(usp_call *call, const char *a, const char *b) {
  char *folded[] = {usp_fold_text(call, a), usp_fold_text(call, b)};
  if (call->status) return false;
  const bool same = strcmp(folded[0], folded[1]) == 0;
  usp_discard(call, folded[0]);
  usp_discard(call, folded[1]);
  return same;
}
