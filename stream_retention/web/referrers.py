"""The project's own list of the sites that send visitors. `web/arrivals.py` looks hosts up in it.

    bing.com      this host, and every host under it
    google.*      the same under .com and each country's domain, like google.de and google.co.uk
    =google.*     this host alone, for a portal whose other hosts are other things

The longest name that fits decides. Android sends an app's id in place of a host, like com.slack.
Only a brand that holds its name in nearly all countries gets a star.

Do not copy from the lists of Matomo or Snowplow, or from those made of them. They are under GPLv3.
"""

# A host like mail.google.com or webmail2.university.example needs no entry: its first word tells.
# "search" would not, as it is often a site's search of itself.
MAIL_WORDS = "mail webmail owa roundcube zimbra poczta posta correo messagerie"

SEARCH_ENGINES = """
    =google.* images.google.* encrypted.google.com cse.google.* lens.google.com scholar.google.*
    news.google.* maps.google.* books.google.* syndicatedsearch.goog
    com.google.android.googlequicksearchbox
    bing.com com.microsoft.bing =yahoo.* search.yahoo.* search.aol.* ask.com
    search.brave.com search.seznam.cz suche.web.de suche.gmx.net suche.t-online.de search.avast.com
    search.avg.com search.xfinity.com
    duckduckgo.com ecosia.org qwant.com qwantjunior.com startpage.com kagi.com mojeek.com
    swisscows.com metager.de metager.org presearch.com lilo.org oceanhero.today yep.com
    marginalia-search.com dogpile.com info.com webcrawler.com metacrawler.com search.com
    myway.com mywebsearch.com lycos.com excite.com fireball.de
    =yandex.* =m.yandex.* images.yandex.* =ya.ru go.mail.ru nova.rambler.ru ru.yandex.searchplugin
    =baidu.com m.baidu.com image.baidu.com sogou.com so.com sm.cn quark.cn so.toutiao.com
    petalsearch.com
    =naver.com search.naver.com search.daum.net search.nate.com com.nhn.android.search
    search.goo.ne.jp websearch.rakuten.co.jp coccoc.com =seznam.cz zarebin.ir
"""

SOCIAL_SITES = """
    facebook.com fb.com fb.me messenger.com instagram.com threads.net threads.com whatsapp.com wa.me
    com.facebook.katana com.facebook.lite com.facebook.orca com.instagram.android
    com.instagram.barcelona com.whatsapp
    x.com twitter.com t.co com.twitter.android bsky.app xyz.blueskyweb.app truthsocial.com gab.com
    mastodon.social mastodon.online mstdn.social mstdn.jp mas.to fosstodon.org hachyderm.io
    infosec.exchange chaos.social misskey.io lemmy.world lemmy.ml
    linkedin.com lnkd.in com.linkedin.android xing.com nextdoor.com meetup.com
    youtube.com youtu.be com.google.android.youtube vimeo.com twitch.tv kick.com rumble.com
    tiktok.com com.zhiliaoapp.musically snapchat.com com.snapchat.android
    pinterest.* pin.it com.pinterest tumblr.com com.tumblr flickr.com imgur.com deviantart.com
    reddit.com redd.it com.reddit.frontpage news.ycombinator.com lobste.rs slashdot.org digg.com
    quora.com stackoverflow.com stackexchange.com superuser.com serverfault.com askubuntu.com
    producthunt.com flipboard.com disqus.com disq.us goodreads.com livejournal.com
    discord.com discordapp.com com.discord slack.com com.slack teams.microsoft.com teams.live.com
    t.me telegram.org telegram.me org.telegram.messenger viber.com line.me jp.naver.line.android
    vk.com vk.ru com.vkontakte.android ok.ru my.mail.ru pikabu.ru
    weibo.com weibo.cn t.cn weixin.qq.com qzone.qq.com zhihu.com douban.com douyin.com kuaishou.com
    xiaohongshu.com bilibili.com tieba.baidu.com
    blog.naver.com cafe.naver.com cafe.daum.net band.us story.kakao.com b.hatena.ne.jp mixi.jp
    nicovideo.jp dcard.tw ptt.cc plurk.com zalo.me pantip.com kaskus.co.id sharechat.com
    wykop.pl meneame.net eksisozluk.com
    plus.google.com plus.url.google.com stumbleupon.com delicious.com myspace.com
"""

ASSISTANTS = """
    chatgpt.com chat.openai.com com.openai.chatgpt claude.ai com.anthropic.claude
    perplexity.ai ai.perplexity.app.android gemini.google.com bard.google.com notebooklm.google.com
    aistudio.google.com copilot.microsoft.com copilot.com copilot.cloud.microsoft
    grok.com meta.ai chat.mistral.ai duck.ai you.com poe.com phind.com felo.ai genspark.ai
    chat.deepseek.com kimi.com kimi.moonshot.cn doubao.com chat.qwen.ai tongyi.aliyun.com
    yuanbao.tencent.com yiyan.baidu.com chatglm.cn chat.z.ai metaso.cn wrtn.ai alice.yandex.ru
"""

WEBMAIL = """
    inbox.google.com com.google.android.gm
    outlook.com outlook.live.com mail.live.com outlook.office.com outlook.office365.com
    outlook.cloud.microsoft com.microsoft.office.outlook
    mail.yahoo.* com.yahoo.mobile.client.android.mail
    fastmail.com app.hey.com app.tuta.com posteo.de mailbox.org ch.protonmail.android
    com.samsung.android.email.provider
    deref-gmx.net deref-gmx.com deref-gmx.fr deref-web.de deref-mail.com deref-1und1.de
    navigator.gmx.net navigator.web.de email.t-online.de email.seznam.cz connect.xfinity.com
    e.mail.ru touch.mail.ru click.mail.ru mail.ukr.net
    mail.qq.com exmail.qq.com mail.163.com mail.126.com mail.naver.com
"""

# These would fit a name or a first word above.
OTHER_SITES = """
    =mail.ru =mail.com developers.facebook.com api.slack.com
"""
