# ruff: noqa: E501
import random

import pytest

from learners import Model
from learners.features.words import is_simple, words

# The same twenty things in each, with words that share letters or differ only by a mark.
LANGUAGES = {
    "English": "heart lentils free prize money today tomorrow meeting win home work less lack water book phone "
    "mother night day friend",
    "Hindi": "दिल दाल मुफ़्त इनाम पैसा आज कल बैठक जीत घर काम कम कमी पानी किताब फ़ोन माँ रात दिन दोस्त",
    "Tamil": "இதயம் பருப்பு இலவசம் பரிசு பணம் இன்று நாளை கூட்டம் வெற்றி வீடு வேலை குறை குறைவு நீர் நூல் பேசி அம்மா இரவு நாள் நண்பன்",
    "Arabic": "قَلْب عَدَس مَجّاني جائِزة مال اليَوْم غَدًا اِجْتِماع فَوْز بَيْت عَمَل أَقَلّ نَقْص ماء كِتاب هاتِف أُمّ لَيْل يَوْم صَديق",
    "Chinese": "心 扁豆 免费 奖品 钱 今天 明天 会议 赢 家 工作 少 缺乏 水 书 电话 妈妈 晚上 白天 朋友",
    "Japanese": "こころ まめ 無料 賞品 お金 今日 明日 ミーティング かち いえ しごと すくない 不足 みず 本 スマホ はは よる ひる ともだち",
    "Thai": "หัวใจ ถั่ว ฟรี รางวัล เงิน วันนี้ พรุ่งนี้ ประชุม ชนะ บ้าน งาน น้อย ขาด น้ำ หนังสือ โทรศัพท์ แม่ คืน กลางวัน เพื่อน",
    "emoji": "❤️ 🫘 🆓 🏆 💰 📅 ⏭️ 👩‍💼 🥇 🏠 👩‍🔧 👎 👍🏽 💧 📖 📱 🇫🇷 🌙 🇩🇪 🤝",
}
UNSPACED = ("Chinese", "Japanese", "Thai", "emoji")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Don't STOP_me 2x", "don t stop_me 2x"),
        ("दिल, दाल।", "दिल दाल"),
        ("café İzmir Straße", "café izmir straße"),
        ("免费领iPhone", "iphone 免 费 领 免费 费领"),
        ("スマホ、は", "は スマ マホ"),
        ("น้ำดี", "น้ำ ำดี"),
        ("무료 경품", "무료 경품"),
        ("ok👍🏽👍❤️", "ok 👍 👍 ❤"),
        ("👩‍💻🇫🇷🇩🇪", "👩‍💻 🇫🇷 🇩🇪"),
        ("Zu\u00adcker", "zucker"),
    ],
)
def test_words(text, expected):
    assert words(text) == expected.split()


def test_only_words_that_need_the_new_rules_are_not_simple():
    simple = [word for word in ("café", "привет", "무료", "42", "कम", "दिल", "免费", "👍") if is_simple(word)]
    assert simple == ["café", "привет", "무료", "42"]


def accuracy(language):
    chance, vocabulary = random.Random(0), LANGUAGES[language].split()
    worth = [chance.gauss(0, 1) * (word % 2 == 0 or word < 4) for word in range(20)]
    messages = [chance.sample(range(20), 6) for _ in range(4000)]
    labels = [
        sum(worth[word] for word in message) + chance.gauss(0, 0.5) > 0.3 * sum(worth) for message in messages
    ]
    space = "" if language in UNSPACED else " "
    rows = [{"t": space.join(vocabulary[word] for word in message)} for message in messages]
    model = Model({"text": ["t"]})
    model.learn_many(rows[:3000], labels[:3000])
    answers = model.predict_many(rows[3000:])
    return sum(answer.prediction == label for answer, label in zip(answers, labels[3000:], strict=True)) / 10


def test_one_task_is_learned_as_well_in_every_script():
    scores = {language: accuracy(language) for language in LANGUAGES}
    assert scores["English"] > 85
    assert scores == pytest.approx(dict.fromkeys(LANGUAGES, scores["English"]), abs=2)
