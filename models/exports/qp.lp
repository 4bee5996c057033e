\ The qp model of example, written by lcpform

min 
objective:
+ [
+2 z(0) * w(0)
+2 z(1) * w(1)
] / 2

s.t.

c_e_w_definition(0)_:
+1.0 z(0)
-2.0 z(1)
+1 w(0)
= -1.0

c_e_w_definition(1)_:
-1.0 z(0)
+3.0 z(1)
+1 w(1)
= 4.0

bounds
   0 <= z(0) <= +inf
   0 <= z(1) <= +inf
   0 <= w(0) <= +inf
   0 <= w(1) <= +inf
end
