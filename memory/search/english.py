"""What a stemmer does not know about English."""

_COMMON = """
a about above after again against all also am an and any anything are as at be because been before being
below between both but by can could did do does doing done down during each few for from further had has
have having he hello her here hers herself hey hi him himself his how i if in into is it its itself just
let me might more most much must my myself no nor not now of off ok okay on once only or other our ours
ourselves out over own please same shall she should so some something such than thank thanks that the their
theirs them themselves then there these they this those through to too under until up us very was we were
what when where which while who whom whose why will with would yes you your yours yourself
"""
COMMON = frozenset(_COMMON.split())

# A question asks "what did I buy", and the record says "bought".
_IRREGULAR = """
become:became begin:began,begun break:broke,broken bring:brought build:built buy:bought catch:caught
child:children choose:chose,chosen come:came draw:drew,drawn drink:drank,drunk drive:drove,driven
eat:ate,eaten fall:fell,fallen feed:fed feel:felt fight:fought find:found fly:flew,flown foot:feet
forget:forgot,forgotten freeze:froze,frozen get:got,gotten give:gave,given go:went,gone,goes grow:grew,grown
hear:heard hide:hid,hidden hold:held keep:kept know:knew,known lead:led learn:learnt lend:lent lose:lost
make:made man:men mean:meant meet:met mouse:mice pay:paid ride:rode,ridden run:ran say:said see:saw,seen
seek:sought sell:sold send:sent shoot:shot sing:sang,sung sit:sat sleep:slept speak:spoke,spoken spend:spent
stand:stood steal:stole,stolen swim:swam,swum take:took,taken teach:taught tell:told think:thought
throw:threw,thrown tooth:teeth understand:understood wake:woke,woken wear:wore,worn win:won woman:women
write:wrote,written
"""
IRREGULAR = {
    form: base
    for base, forms in (entry.split(":") for entry in _IRREGULAR.split())
    for form in forms.split(",")
}
